// f at all the stages of a step: in lanes where the system has them.
#pragma once

#include "core/adaptive/lags.hpp"
#include "core/systems/evaluator.hpp"

namespace fracdyn::FRACDYN_ISA {

class StageRhs {
public:
    StageRhs(Evaluator& evaluator, Lags& lags, Index stages)
        : evaluator_(evaluator),
          lags_(lags),
          function_(evaluator.system().stage_rhs),
          states_(evaluator.states()),
          stages_(stages),
          packs_(2 * states_ + 1 + std::ssize(evaluator.constants())) {
        refresh_constants();
    }

    void refresh_constants() {
        Pack* constants = &packs_[2 * states_ + 1];
        for (const double value : evaluator_.constants()) *constants++ = value - Pack{};
    }

    // False if f is not finite.
    bool operator()(const Stages& times, std::span<const Stages> y, std::span<Stages> f) {
        if (lags_.any()) lags_.update(y);
        if (function_ == nullptr) return one_by_one(times, y, f);
        Pack* const in = packs_.data();
        Pack* const out = in + states_ + 1;
        Pack probe{};
        for (Index p = 0; p < Stages::part_count; ++p) {
            for (Index i = 0; i < states_; ++i) in[i] = y[i].parts[p];
            in[states_] = times.parts[p];
            lags_.write_part(p, out + states_);
            function_(0, reinterpret_cast<double*>(in), reinterpret_cast<double*>(out),
                      out + states_);
            for (Index i = 0; i < states_; ++i) probe += 0 * (f[i].parts[p] = out[i]);
        }
        evaluator_.count(most_stages);
        return sum_of_lanes(probe) == 0;
    }

private:
    bool one_by_one(const Stages& times, std::span<const Stages> y, std::span<Stages> f) {
        auto* const in = reinterpret_cast<double*>(packs_.data());
        double* const out = in + states_;
        // The last stage is the likeliest to fail.
        for (Index j = stages_ - 1; j >= 0; --j) {
            for (Index i = 0; i < states_; ++i) in[i] = y[i][j];
            evaluator_.rhs(times[j], in, out);
            if (!all_finite({out, out + states_})) return false;
            for (Index i = 0; i < states_; ++i) f[i][j] = out[i];
        }
        return true;
    }

    Evaluator& evaluator_;
    Lags& lags_;
    Function function_;
    Index states_;
    Index stages_;
    Buffer<Pack> packs_;  // the states and the time, then f, then the constants
};

}  // namespace fracdyn::FRACDYN_ISA
