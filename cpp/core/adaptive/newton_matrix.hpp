// The factors of I - J diag(gain), for every mode at once.
//
// There is no pivoting, so the modes can share a sparsity and the units of the states do not
// matter. Complex gains seldom give a small pivot, and then the worst outcome is a shorter step.
#pragma once

#include "core/adaptive/stages.hpp"
#include "core/algebra/sparsity.hpp"

namespace fracdyn::FRACDYN_ISA {

class NewtonMatrix {
public:
    explicit NewtonMatrix(Index size) : size_(size), sparsity_(size), work_(size) {}

    void factorise(const Entries& jacobian, std::span<const Modes> gains, Monitor& monitor) {
        sparsity_.admit(jacobian.positions, monitor);
        const auto& [order, starts, diagonals, columns] = layout();
        factors_.assign(sparsity_.columns.size(), {});
        for (Index e = 0; e < std::ssize(jacobian.values); ++e) {
            const Index slot = sparsity_.slots[e];
            const Modes& gain = gains[order[columns[slot]]];
            factors_[slot] = {-jacobian.values[e] * gain.real,
                              -jacobian.values[e] * gain.imaginary};
        }
        Modes* const factors = factors_.data();
        Modes* const row = work_.data();
        cost_ = 0;
        for (Index r = 0; r < size_; ++r) {
            for (Index s = starts[r]; s < starts[r + 1]; ++s) row[columns[s]] = factors[s];
            row[r].real += Row<most_modes>::all(1);
            Index products = 0;
            for (Index s = starts[r]; s < diagonals[r]; ++s) {
                const Index k = columns[s];
                const Modes factor = factors[s] = row[k] * factors[diagonals[k]];
                const Index end = starts[k + 1];
                for (Index u = diagonals[k] + 1; u < end; ++u) {
                    row[columns[u]].subtract_product(factor, factors[u]);
                }
                products += end - diagonals[k];
            }
            factors[diagonals[r]] = row[r].reciprocal();
            for (Index s = diagonals[r] + 1; s < starts[r + 1]; ++s) factors[s] = row[columns[s]];
            cost_ += products;
            monitor.spend(products);
        }
    }

    void solve(std::span<Modes> x) {
        const auto& [order, starts, diagonals, columns] = layout();
        const Modes* const factors = factors_.data();
        Modes* const solved = work_.data();
        for (Index r = 0; r < size_; ++r) {
            Modes sum = x[order[r]];
            for (Index s = starts[r]; s < diagonals[r]; ++s) {
                sum.subtract_product(factors[s], solved[columns[s]]);
            }
            solved[r] = sum;
        }
        for (Index r = size_ - 1; r >= 0; --r) {
            Modes sum = solved[r];
            for (Index s = starts[r + 1] - 1; s > diagonals[r]; --s) {
                sum.subtract_product(factors[s], solved[columns[s]]);
            }
            x[order[r]] = solved[r] = sum * factors[diagonals[r]];
        }
    }

    // For real gains. Where states only feed each other, it means an eigenvalue above 1/gain.
    [[nodiscard]] bool has_negative_pivot() const {
        return std::ranges::any_of(sparsity_.diagonals,
                                   [&](Index slot) { return factors_[slot].real[0] < 0; });
    }

    // Of a factorisation, in solves.
    [[nodiscard]] Index cost() const { return cost_ / (std::ssize(factors_) + 16 * size_); }

private:
    [[nodiscard]] std::tuple<const Index*, const Index*, const Index*, const int*> layout() const {
        return {sparsity_.order.data(), sparsity_.starts.data(), sparsity_.diagonals.data(),
                sparsity_.columns.data()};
    }

    Index size_;
    Sparsity sparsity_;
    std::vector<Modes> factors_;
    std::vector<Modes> work_;
    Index cost_ = 0;
};

}  // namespace fracdyn::FRACDYN_ISA
