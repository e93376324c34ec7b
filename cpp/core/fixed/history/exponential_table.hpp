// The constants of the exponential history for one order, or for one order a lane.
#pragma once

#include <array>
#include <cmath>
#include <stdexcept>

#include "core/fixed/run.hpp"
#include "core/fixed/weights/two_speed_sum.hpp"

namespace fracdyn::FRACDYN_ISA {

inline constexpr Index block_terms = proxy_terms + fast_terms;
inline constexpr Index most_slow_terms = 80;  // enough for 1e12 steps
inline constexpr Index slow_slice = 8;

template <class Weight, Index Sets>
struct alignas(Pack) ExponentialTable {
    Weight from_terms[block_terms][Sets * block_steps];
    Weight from_inputs[block_steps][Sets * block_steps];
    Weight absorb[block_steps][block_terms];
    Weight decay[block_terms];
    Weight from_proxy[proxy_terms][most_slow_terms];
    Weight to_proxy[most_slow_terms][proxy_terms];
    Weight slow_change[most_slow_terms];  // the decay less 1, which keeps the digits of slow rates
    Index slow_terms;

    void set(const Run& run, const std::array<Rule, Sets>& rules, Index group, Index l) {
        const TwoSpeedSum sum(run.order(group, l), static_cast<double>(run.end.step + 1));
        const double scale = std::pow(run.grid.h, run.order(group, l));
        std::array<const Weights*, Sets> weights{};
        for (Index set = 0; set < Sets; ++set) {
            weights[set] = &run.weights(rules[set], group, l);
            set_previous_block(*weights[set], set, l);
        }
        for (Index k = 0; k < block_terms; ++k) set_term(k, sum.terms[k], scale, weights, l);
        set_slow_terms(sum.slow, l);
        run.monitor.spend(20'000);
    }

private:
    void set_previous_block(const Weights& weights, Index set, Index l) {
        for (Index j = 0; j < block_steps; ++j) {
            for (Index i = 0; i < block_steps; ++i) {
                set_lane(from_inputs[j][set * block_steps + i], l,
                         weights.at(block_steps + i - j + 1));
            }
        }
    }

    void set_term(Index k, const Term& term, double scale,
                  const std::array<const Weights*, Sets>& weights, Index l) {
        // A term's newest value lags the next block by this much, and a weight averages the
        // kernel over one step to each side of its lag.
        constexpr Index first_lag = block_steps + 2;
        static_assert(first_lag - 1 >= shortest_time);
        const double ratio = std::exp(-term.rate);
        set_lane(decay[k], l, std::exp(-term.rate * block_steps));
        std::array<double, first_lag + block_steps> powers{1};
        for (Index j = 1; j < std::ssize(powers); ++j) powers[j] = powers[j - 1] * ratio;
        for (Index j = 0; j < block_steps; ++j)
            set_lane(absorb[j][k], l, powers[block_steps - 1 - j]);
        for (Index set = 0; set < Sets; ++set) {
            const double factor =
                scale * term.weight * weights[set]->tail().factor_at_rate(term.rate);
            for (Index i = 0; i < block_steps; ++i) {
                set_lane(from_terms[k][set * block_steps + i], l, factor * powers[first_lag + i]);
            }
        }
    }

    void set_slow_terms(const std::vector<SlowTerm>& slow, Index l) {
        if (std::ssize(slow) > most_slow_terms)
            throw std::length_error("the run has too many steps");
        slow_terms = std::max(slow_terms, std::ssize(slow));
        for (Index k = 0; k < std::ssize(slow); ++k) {
            set_lane(slow_change[k], l, std::expm1(-slow[k].rate * window_steps));
            for (Index g = 0; g < proxy_terms; ++g) {
                set_lane(from_proxy[g][k], l, slow[k].from_proxy[g]);
                set_lane(to_proxy[k][g], l, slow[k].to_proxy[g]);
            }
        }
    }
};

}  // namespace fracdyn::FRACDYN_ISA
