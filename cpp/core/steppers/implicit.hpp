// Backward Euler, the product trapezoid rule and BDF2. They differ only in their weights and in
// how they treat the first point.
#pragma once

#include "core/steppers/bdf2_start.hpp"
#include "core/steppers/stepper.hpp"

namespace fracdyn::FRACDYN_ISA {

template <class History>
class Implicit final : public Stepper<double> {
public:
    Implicit(const Run& run, Rule rule)
        : run_(run),
          evaluator_(run.system, run.members[0], run.monitor),
          newton_(evaluator_, 1, diagonal(run, rule)),
          history_(run, {rule}),
          offsets_(run),
          previous_weight_(run.weights_at<double>(rule, 1)),
          y_(offsets_.initial(), offsets_.initial() + run.states),
          f_(run.states),
          known_(run.states) {
        // Backward Euler gives the first point no weight, so it never evaluates f there.
        if (rule == Rule::right_rectangle) return;
        evaluator_.rhs(run.grid.t0, y_.data(), f_.data());
        if (!all_finite(f_)) {
            status() = Status::not_finite;
        } else if (rule == Rule::trapezoid) {
            offsets_.add_trapezoid_start(f_.data());
        } else {
            status() = start_.solve(run, evaluator_, f_.data(), offsets_);
        }
    }

    Index advance(Index first, Index count, const Rows<double>& rows) override {
        if (status() != Status::finished) return 0;
        offsets_.write(first, count, rows);
        for (Index n = 0; n < count; ++n) {
            for (Index i = 0; i < run_.states; ++i) {
                known_[i] = (rows[i][n] + history_.sum(0, i)) + previous_weight_[i] * f_[i];
            }
            history_.push(f_.data());
            history_.settle();
            if (first + n <= start_.steps()) {
                start_.copy_step(first + n, y_, f_);
            } else {
                const double t = run_.grid.time(first + n);
                status() = newton_.solve(&t, known_.data(), y_.data(), f_.data());
                if (status() != Status::finished) return n;
            }
            for (Index i = 0; i < run_.states; ++i) rows[i][n] = y_[i];
        }
        return count;
    }

private:
    static std::vector<double> diagonal(const Run& run, Rule rule) {
        const Buffer<double> weights = run.weights_at<double>(rule, 0);
        return {weights.data(), weights.data() + run.states};
    }

    Status& status() { return run_.members[0].status; }

    const Run& run_;
    Evaluator evaluator_;
    Newton newton_;
    History history_;
    Offsets<double> offsets_;
    Bdf2Start start_;
    Buffer<double> previous_weight_;
    std::vector<double> y_;
    std::vector<double> f_;
    std::vector<double> known_;
};

}  // namespace fracdyn::FRACDYN_ISA
