// The constants of the exponential history for one order, or for one order a lane.
#pragma once

#include <array>
#include <cmath>

#include "core/run.hpp"
#include "core/weights/exponential_sum.hpp"

namespace fracdyn::FRACDYN_ISA {

inline constexpr Index block_steps = 8;
// A block is absorbed during the next one, and first contributes to the one after that.
inline constexpr Index first_far_lag = block_steps + 2;
inline constexpr Index most_terms = 104;  // enough for 1e12 steps
inline constexpr double kernel_tolerance = 3e-13;

template <class Weight, Index Sets, Index SliceTerms>
class ExponentialTable {
public:
    // The terms that are advanced together.
    struct alignas(Pack) Slice {
        Weight decay[SliceTerms];  // exp(-rate * block_steps) - 1, which keeps slow rates' digits
        Weight absorb[block_steps][SliceTerms];
        Weight project[SliceTerms][block_steps * Sets];
    };

    ExponentialTable(const Run& run, const std::array<Rule, Sets>& rules, Index group) : near_(1) {
        const double longest = static_cast<double>(std::max(run.end.step, 2 * first_far_lag) + 1);
        std::array<std::vector<Term>, lanes_in<Weight>> terms;
        for (Index l = 0; l < lanes_in<Weight>; ++l) {
            // A weight averages the kernel over one step to each side of its lag.
            terms[l] =
                exponential_sum(run.order(group, l), first_far_lag - 1, longest, kernel_tolerance);
            slice_count_ = std::max(slice_count_, divide_up(std::ssize(terms[l]), SliceTerms));
        }
        slices_ = Buffer<Slice>(slice_count_);
        for (Index l = 0; l < lanes_in<Weight>; ++l) {
            const double scale = std::pow(run.grid.h, run.order(group, l));
            for (Index set = 0; set < Sets; ++set) {
                const Weights weights = run.weights(rules[set], group, l);
                set_near(weights, set, l);
                set_projection(weights, terms[l], scale, set, l);
            }
            set_recurrence(terms[l], l);
        }
        run.monitor.spend(20'000);
    }

    [[nodiscard]] Index slice_count() const { return slice_count_; }
    [[nodiscard]] const Slice& slice(Index index) const { return slices_[index]; }

    // [step of this block or the next][set]: the weights of the value pushed at `position`.
    [[nodiscard]] const Weight* near(Index position) const {
        return &near_[0].weights[(block_steps - 1 - position) * Sets];
    }

private:
    // By lag, after zeros for the sums that are already past.
    struct Near {
        Weight weights[3 * block_steps * Sets];
    };

    void set_near(const Weights& weights, Index set, Index l) {
        for (Index k = 0; k < 2 * block_steps - 1; ++k) {
            set_lane(near_[0].weights[(block_steps + k) * Sets + set], l, weights.at(k + 2));
        }
    }

    void set_recurrence(const std::vector<Term>& terms, Index l) {
        for (Index k = 0; k < std::ssize(terms); ++k) {
            Slice& slice = slices_[k / SliceTerms];
            set_lane(slice.decay[k % SliceTerms], l, std::expm1(-terms[k].rate * block_steps));
            const double ratio = std::exp(-terms[k].rate);
            double factor = 1;
            for (Index j = block_steps - 1; j >= 0; --j, factor *= ratio) {
                set_lane(slice.absorb[j][k % SliceTerms], l, factor);
            }
        }
    }

    void set_projection(const Weights& weights, const std::vector<Term>& terms, double scale,
                        Index set, Index l) {
        for (Index k = 0; k < std::ssize(terms); ++k) {
            const auto [rate, weight] = terms[k];
            const double ratio = std::exp(-rate);
            double factor = scale * weight * weights.tail().factor_at_rate(rate) *
                            std::exp(-rate * first_far_lag);
            for (Index j = 0; j < block_steps; ++j, factor *= ratio) {
                set_lane(slices_[k / SliceTerms].project[k % SliceTerms][j * Sets + set], l, factor);
            }
        }
    }

    Index slice_count_ = 0;
    Buffer<Slice> slices_;
    Buffer<Near> near_;
};

}  // namespace fracdyn::FRACDYN_ISA
