// A number with its gradient, which gives the built-in models exact Jacobians.
#pragma once

#include <array>

#include "core/simd/lanes.hpp"

namespace fracdyn::FRACDYN_ISA {

template <std::size_t Size>
struct Dual {
    double value = 0;
    std::array<double, Size> gradient{};

    Dual() = default;
    Dual(double constant) : value(constant) {}

    FRACDYN_INLINE friend Dual operator+(const Dual& a, const Dual& b) {
        return chain(a.value + b.value, 1, a, 1, b);
    }
    FRACDYN_INLINE friend Dual operator-(const Dual& a, const Dual& b) {
        return chain(a.value - b.value, 1, a, -1, b);
    }
    FRACDYN_INLINE friend Dual operator*(const Dual& a, const Dual& b) {
        return chain(a.value * b.value, b.value, a, a.value, b);
    }
    FRACDYN_INLINE friend Dual operator/(const Dual& a, const Dual& b) {
        const double quotient = a.value / b.value;
        return chain(quotient, 1 / b.value, a, -quotient / b.value, b);
    }

private:
    FRACDYN_INLINE static Dual chain(double value, double by_a, const Dual& a, double by_b,
                                     const Dual& b) {
        Dual result(value);
        for (std::size_t j = 0; j < Size; ++j) {
            result.gradient[j] = by_a * a.gradient[j] + by_b * b.gradient[j];
        }
        return result;
    }
};

}  // namespace fracdyn::FRACDYN_ISA
