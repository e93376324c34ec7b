// The long weighted sums of compiled equations.
#pragma once

#include "core/simd/lanes.hpp"

namespace fracdyn::FRACDYN_ISA {

// `layout` has the number of sums. Each then has its place in `data`, a number of stretches, and
// each stretch's first place and length.
template <class Value>
void weighted_sums(double /*t*/, const double* weights, double* data, const void* layout) {
    constexpr Index step = width / lanes_in<Value>;
    auto* const values = reinterpret_cast<Value*>(data);
    const auto* next = static_cast<const std::int32_t*>(layout);
    for (Index sums = *next++; sums > 0; --sums) {
        Value& target = values[*next++];
        Pack totals[4]{};
        Value rest{};
        for (Index stretches = *next++; stretches > 0; --stretches) {
            const Value* terms = values + *next++;
            const Index length = *next++;
            Index k = 0;
            while (k + 4 * step <= length) {
                FRACDYN_UNROLL
                for (Pack& total : totals) {
                    const Pack term = load(reinterpret_cast<const double*>(terms + k));
                    total += (step > 1 ? load(weights + k) : weights[k] - Pack{}) * term;
                    k += step;
                }
            }
            for (; k < length; ++k) rest += weights[k] * terms[k];
            weights += length;
        }
        const Pack total = (totals[0] + totals[1]) + (totals[2] + totals[3]);
        if constexpr (step > 1) {
            target = rest + sum_of_lanes(total);
        } else {
            target = rest + total;
        }
    }
}

}  // namespace fracdyn::FRACDYN_ISA
