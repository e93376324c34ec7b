// Dense LU with partial pivoting. The matrices are mostly 3 by 3, where a LAPACK call would
// cost more than the work.
#pragma once

#include <cmath>
#include <complex>
#include <utility>
#include <vector>

#include "core/monitor.hpp"

namespace fracdyn {

template <class Number>
class Lu {
public:
    explicit Lu(Index size) : size_(size), entries_(size * size), pivots_(size) {}

    Number& operator()(Index row, Index column) { return entries_[row * size_ + column]; }

    // Factorises the entries in place. False if the matrix is singular or not finite.
    bool factorise(Monitor& monitor) {
        positive_ = true;
        for (Index k = 0; k < size_; ++k) {
            Index pivot = k;
            for (Index r = k + 1; r < size_; ++r) {
                if (magnitude((*this)(r, k)) > magnitude((*this)(pivot, k))) pivot = r;
            }
            const double largest = magnitude((*this)(pivot, k));
            if (largest == 0 || !std::isfinite(largest)) return false;
            pivots_[k] = pivot;
            if (pivot != k) {
                for (Index c = 0; c < size_; ++c) std::swap((*this)(k, c), (*this)(pivot, c));
            }
            positive_ ^= (pivot != k) != (std::real((*this)(k, k)) < 0);
            const Number inverse = (*this)(k, k) = Number{1} / (*this)(k, k);
            for (Index r = k + 1; r < size_; ++r) {
                // Skipping zeros makes banded systems quadratic rather than cubic.
                if ((*this)(r, k) == Number{}) continue;
                const Number factor = (*this)(r, k) *= inverse;
                for (Index c = k + 1; c < size_; ++c) (*this)(r, c) -= factor * (*this)(k, c);
                monitor.spend(size_ - k);
            }
        }
        return true;
    }

    void solve(Number* x) const {
        for (Index r = 0; r < size_; ++r) {
            const Number* row = &entries_[r * size_];
            Number sum = std::exchange(x[pivots_[r]], x[r]);
            for (Index c = 0; c < r; ++c) sum -= row[c] * x[c];
            x[r] = sum;
        }
        for (Index r = size_ - 1; r >= 0; --r) {
            const Number* row = &entries_[r * size_];
            Number sum = x[r];
            for (Index c = size_ - 1; c > r; --c) sum -= row[c] * x[c];
            x[r] = sum * row[r];
        }
    }

    // Meaningful for real matrices.
    [[nodiscard]] bool has_positive_determinant() const { return positive_; }

private:
    static double magnitude(Number x) { return std::abs(std::real(x)) + std::abs(std::imag(x)); }

    Index size_;
    std::vector<Number> entries_;
    std::vector<Index> pivots_;
    bool positive_ = true;
};

}  // namespace fracdyn
