// The plain convolution, O(N^2), against which the other histories are tested.
//
// Every history has this interface. Once f_0 .. f_(m-1) have been pushed, `sum(set, state)` is
// the sum of w(m + 1 - j) f_j: the part of step m + 1 that lags by two or more. The stepper adds
// lag 1 itself, so that no history is on the path from one evaluation of f to the next. Each
// `push` is followed by one `settle`; a stepper puts an evaluation of f before each of them.
#pragma once

#include <array>

#include "core/run.hpp"
#include "core/weights/fill.hpp"

namespace fracdyn::FRACDYN_ISA {

template <Index Sets>
class DirectHistory {
public:
    static constexpr Index sets = Sets;

    DirectHistory(const Run& run, const std::array<Rule, Sets>& rules)
        : run_(run),
          stride_(round_up(run.end.step, width) + 2 * width),
          weights_(run.groups() * Sets * stride_),
          values_(run.states * stride_),
          sums_(run.states * Sets) {
        for (Index group = 0; group < run.groups(); ++group) {
            for (const Rule rule : rules) sources_.push_back(run.weights(rule, group));
        }
    }

    [[nodiscard]] double sum(Index set, Index state) const { return sums_[state * Sets + set]; }

    // Values are stored newest first, so that both factors are read forwards.
    void push(const double* f) {
        ++count_;
        for (Index i = 0; i < run_.states; ++i) *newest(i) = f[i];
    }

    [[gnu::noinline]] void settle() {
        if (count_ > filled_) extend_weights();
        for (Index i = 0; i < run_.states; ++i) {
            const double* values = newest(i);
            const double* weights = &weights_[run_.group_of(i) * Sets * stride_];
            std::array<Pack, Sets> even{};
            std::array<Pack, Sets> odd{};
            Index j = 0;
            for (; j + width < count_; j += 2 * width) {
                for (Index set = 0; set < Sets; ++set) {
                    even[set] += load(weights + set * stride_ + j) * load(values + j);
                    odd[set] += load(weights + set * stride_ + j + width) * load(values + j + width);
                }
            }
            for (Index set = 0; set < Sets; ++set) {
                if (j < count_) even[set] += load(weights + set * stride_ + j) * load(values + j);
                sums_[i * Sets + set] = sum_of_lanes(even[set] + odd[set]);
            }
            run_.monitor.spend(count_);
        }
    }

private:
    // Zeros follow the oldest value, so a sum may run on to the end of its pack.
    double* newest(Index state) { return &values_[(state + 1) * stride_ - width - count_]; }

    void extend_weights() {
        const Index count = std::min(Index{4096}, run_.end.step - filled_);
        for (Index row = 0; row < std::ssize(sources_); ++row) {
            fill(sources_[row], filled_ + 2, count, &weights_[row * stride_ + filled_]);
        }
        filled_ += count;
    }

    const Run& run_;
    Index stride_;
    Index count_ = 0;
    Index filled_ = 0;
    std::vector<Weights> sources_;
    Buffer<double> weights_;
    Buffer<double> values_;
    Buffer<double> sums_;
};

}  // namespace fracdyn::FRACDYN_ISA
