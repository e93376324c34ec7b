// Backward Euler, the product trapezoid rule and BDF2. They differ only in their weights and in
// how they treat the first point.
#pragma once

#include "core/fixed/history/convolution.hpp"
#include "core/fixed/steppers/bdf2_start.hpp"
#include "core/fixed/steppers/step_solver.hpp"
#include "core/fixed/steppers/stepper.hpp"

namespace fracdyn::FRACDYN_ISA {

template <class Value>
class Implicit final : public Stepper<Value> {
public:
    Implicit(const Run& run, Rule rule)
        : run_(run),
          solver_(run, rule),
          convolution_(run, {rule}),
          offsets_(run),
          previous_weight_(run.states),
          y_(run.states),
          f_(run.states),
          known_(run.states) {
        for (Index i = 0; i < run.states; ++i) {
            previous_weight_[i] = run.weight<Value>(rule, i, 1);
            y_[i] = offsets_.initial()[i];
        }
        // Backward Euler gives the first point no weight, so it never evaluates f there.
        if (rule == Rule::right_rectangle) return;
        for (Index l = 0; l < std::ssize(run.members); ++l) begin(l, rule);
        if (rule == Rule::trapezoid) offsets_.add_trapezoid_start(f_.data());
        if (rule == Rule::bdf2) add_starting_weights(run, starts_, offsets_);
    }

    void advance(Index first, Index count, const Rows<Value>& rows) override {
        offsets_.write(first, count, rows);
        switch (run_.states) {
            case 1:
                return take_steps<1>(first, count, rows);
            case 2:
                return take_steps<2>(first, count, rows);
            case 3:
                return take_steps<3>(first, count, rows);
            case 4:
                return take_steps<4>(first, count, rows);
            default:
                return take_steps<0>(first, count, rows);
        }
    }

private:
    void begin(Index l, Rule rule) {
        std::vector<double> f(run_.states);
        solver_.evaluator(l).rhs(run_.grid.t0, run_.member(l).initial.data(), f.data());
        for (Index i = 0; i < run_.states; ++i) set_lane(f_[i], l, f[i]);
        Status status = all_finite(f) ? Status::finished : Status::not_finite;
        if (rule == Rule::bdf2) {
            Bdf2Start& start = starts_.emplace_back(run_, l);
            if (status == Status::finished) status = start.solve(solver_.evaluator(l), f);
        }
        if (status != Status::finished) solver_.fail(l, status);
    }

    template <Index States>
    void take_steps(Index first, Index count, const Rows<Value>& rows) {
        const Index states = States > 0 ? States : run_.states;
        const auto block = convolution_.block();
        for (Index n = 0; n < count; ++n) {
            const Index position = n % block_steps;
            if (position == 0 && first + n > 1) convolution_.next_block();
            block.template prepare<States>(states, position);
            for (Index i = 0; i < states; ++i) {
                known_[i] = (rows[i][n] + block.sum(0, i, position)) + previous_weight_[i] * f_[i];
                block.push(i, position, f_[i]);
            }
            if (first + n < most_starting_powers && !starts_.empty()) {
                take_early_step(first + n);
            } else {
                solver_.template solve<States>(run_.time(first + n), known_.data(), y_.data(),
                                               f_.data());
            }
            for (Index i = 0; i < states; ++i) rows[i][n] = y_[i];
        }
        run_.monitor.spend(20 * count * states * states);
    }

    // Members of other orders may have solved more or fewer of these steps together.
    [[gnu::noinline]] void take_early_step(Index step) {
        Value is_known{};
        for (Index l = 0; l < std::ssize(starts_); ++l)
            set_lane(is_known, l, step <= starts_[l].steps() ? 1 : 0);
        solver_.solve_except(is_known, run_.time(step), known_.data(), y_.data(), f_.data());
        for (Index l = 0; l < std::ssize(starts_); ++l) {
            for (Index i = 0; i < run_.states && lane(is_known, l) > 0; ++i) {
                set_lane(y_[i], l, starts_[l].y(step, i));
                set_lane(f_[i], l, starts_[l].f(step, i));
            }
        }
    }

    const Run& run_;
    StepSolver<Value> solver_;
    Convolution<Value, 1> convolution_;
    Offsets<Value> offsets_;
    std::vector<Bdf2Start> starts_;
    Buffer<Value> previous_weight_;
    Buffer<Value> y_;
    Buffer<Value> f_;
    Buffer<Value> known_;
};

}  // namespace fracdyn::FRACDYN_ISA
