// Tables of weights, at a few multiply-adds each.
#pragma once

#include "core/lanes.hpp"
#include "core/weights/weights.hpp"

namespace fracdyn::FRACDYN_ISA {

// Writes the weights of `count` lags from `first` on. `out` needs room for one pack more.
inline void fill(const Weights& weights, Index first, Index count, double* out) {
    const Pack ramp = gather<Pack>([](Index l) { return static_cast<double>(l); });
    for (Index done = 0; done < count;) {
        const Piece piece = weights.piece(first + done, count - done);
        Pack x = ramp - piece.centre;
        for (Index j = 0; j < piece.count; j += width, x += static_cast<double>(width)) {
            Pack value = Pack{} + piece.coefficients[piece.degree];
            for (Index p = piece.degree - 1; p >= 0; --p) value = value * x + piece.coefficients[p];
            store(out + done + j, value);
        }
        done += piece.count;
    }
}

}  // namespace fracdyn::FRACDYN_ISA
