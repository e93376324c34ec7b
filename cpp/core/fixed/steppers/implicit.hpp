// Backward Euler, the product trapezoid rule and BDF2. They differ only in their weights and in
// how they treat the first point.
#pragma once

#include "core/fixed/history/convolution.hpp"
#include "core/fixed/steppers/bdf2_start.hpp"
#include "core/fixed/steppers/stepper.hpp"

namespace fracdyn::FRACDYN_ISA {

class Implicit final : public Stepper<double> {
public:
    Implicit(const Run& run, Rule rule)
        : run_(run),
          evaluator_(run.system, run.members[0], run.monitor),
          newton_(evaluator_, 1, weights_at(run, rule, 0)),
          convolution_(run, {rule}),
          offsets_(run),
          previous_weight_(weights_at(run, rule, 1)),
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
        const auto block = convolution_.block();
        for (Index n = 0; n < count; ++n) {
            const Index position = n % block_steps;
            if (position == 0 && first + n > 1) convolution_.next_block();
            for (Index i = 0; i < run_.states; ++i) {
                known_[i] = (rows[i][n] + block.sum(0, i, position)) + previous_weight_[i] * f_[i];
                block.push(i, position, f_[i]);
            }
            if (first + n <= start_.steps()) {
                start_.copy_step(first + n, y_, f_);
            } else {
                const double t = run_.time(first + n);
                status() = newton_.solve(&t, known_.data(), y_.data(), f_.data());
                if (status() != Status::finished) return n;
            }
            for (Index i = 0; i < run_.states; ++i) rows[i][n] = y_[i];
        }
        return count;
    }

private:
    static std::vector<double> weights_at(const Run& run, Rule rule, Index lag) {
        std::vector<double> weights(run.states);
        for (Index i = 0; i < run.states; ++i) weights[i] = run.weight<double>(rule, i, lag);
        return weights;
    }

    Status& status() { return run_.members[0].status; }

    const Run& run_;
    Evaluator evaluator_;
    Newton newton_;
    Convolution<double, 1> convolution_;
    Offsets<double> offsets_;
    Bdf2Start start_;
    std::vector<double> previous_weight_;
    std::vector<double> y_;
    std::vector<double> f_;
    std::vector<double> known_;
};

}  // namespace fracdyn::FRACDYN_ISA
