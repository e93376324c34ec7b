// The predictor-corrector of Diethelm, Ford and Freed (Nonlinear Dynamics 29, 2002). With one
// set of weights it is the predictor alone: Euler's method.
#pragma once

#include "core/fixed/history/convolution.hpp"
#include "core/fixed/steppers/offsets.hpp"
#include "core/fixed/steppers/right_hand_side.hpp"
#include "core/fixed/steppers/stepper.hpp"

namespace fracdyn::FRACDYN_ISA {

template <class Value, class Rhs, Index Sets, class Past = ChosenHistory<Value, Sets>>
class PredictorCorrector final : public Stepper<Value> {
public:
    explicit PredictorCorrector(const Run& run)
        : run_(run),
          constants_(constants_in_lanes<Value>(run)),
          convolution_(run, rules()),
          offsets_(run),
          polynomial_(run),
          state_(run.states),
          vectors_(10 * run.states) {
        Value* f = vectors_.data();
        Rhs(run.system, constants_.data())(run.grid.t0, offsets_.initial(), f);
        run.members[0].evaluations = 1;
        if constexpr (corrects) offsets_.add_trapezoid_start(f);
        for (Index i = 0; i < run.states; ++i) {
            state_[i].predictor_weight = run.weight<Value>(Rule::left_rectangle, i, 1);
            state_[i].new_weight = run.weight<Value>(Rule::trapezoid, i, 0);
            for (Value* record : {f, f + 5 * run.states}) {
                record[3 * run.states + i] = state_[i].predictor_weight;
                record[4 * run.states + i] = state_[i].new_weight;
            }
        }
    }

    void advance(Index first, Index count, const Rows<Value>& rows) override {
        if constexpr (corrects) offsets_.write(first, count, rows);
        if (offsets_.moves()) offsets_.write_polynomial(first, count, polynomial_);
        const Rhs rhs(run_.system, constants_.data());
        for (Index n = 0; n < count; n += block_steps) {
            if (first + n > 1) convolution_.next_block();
            add_offsets(n, rows);
            take_block(rhs, first, n, std::min(n + block_steps, count), rows);
        }
        run_.members[0].evaluations += count * Sets;
    }

private:
    static constexpr bool corrects = Sets == 2;

    struct State {
        Value predictor_weight;  // of the previous f
        Value new_weight;        // of f at the new step
    };

    static constexpr std::array<Rule, Sets> rules() {
        if constexpr (corrects) {
            return {Rule::left_rectangle, Rule::trapezoid};
        } else {
            return {Rule::left_rectangle};
        }
    }

    FRACDYN_INLINE void add_offsets(Index begin, const Rows<Value>& rows) {
        const auto block = convolution_.block();
        for (Index i = 0; i < (Rhs::states > 0 ? Rhs::states : run_.states); ++i) {
            if (offsets_.moves()) {
                block.add(0, i, polynomial_[i] + begin);
            } else {
                block.add(0, i, offsets_.initial()[i]);
            }
            if constexpr (corrects) block.add(1, i, rows[i] + begin);
        }
    }

    FRACDYN_INLINE void take_block(const Rhs& rhs, Index first, Index begin, Index end,
                                   const Rows<Value>& rows) {
        if constexpr (Rhs::states > 0 && requires { rhs.takes_steps(); }) {
            if (rhs.takes_steps()) return take_compiled_steps(rhs, first, begin, end, rows);
        }
        if constexpr (Rhs::states > 0) {
            // Local copies can live in registers.
            Value f[Rhs::states];
            Value y[Rhs::states];
            Value guess_f[Rhs::states];
            State state[Rhs::states];
            FRACDYN_UNROLL
            for (Index i = 0; i < Rhs::states; ++i) {
                f[i] = vectors_[i];
                state[i] = state_[i];
            }
            take_steps(rhs, first, begin, end, rows, state, f, y, guess_f);
            FRACDYN_UNROLL
            for (Index i = 0; i < Rhs::states; ++i) vectors_[i] = f[i];
        } else {
            take_steps(rhs, first, begin, end, rows, state_.data(), vectors_.data(),
                       &vectors_[run_.states], &vectors_[2 * run_.states]);
        }
    }

    FRACDYN_INLINE void take_steps(const Rhs& rhs, Index first, Index begin, Index end,
                                   const Rows<Value>& rows, State* state, Value* f, Value* y,
                                   Value* guess_f) {
        const Index states = Rhs::states > 0 ? Rhs::states : run_.states;
        const auto block = convolution_.block();
        const Grid grid = run_.grid;
        const double latest = run_.latest_time();
        Value* const out = rows[0] + begin;
        const Index stride = rows.stride();

        for (Index n = 0; n < end - begin; ++n) {
            const double t = std::min(grid.time(first + begin + n), latest);
            block.template prepare<Rhs::states>(states, n);
            for (Index i = 0; i < states; ++i) {
                y[i] = block.sum(0, i, n) + state[i].predictor_weight * f[i];
            }
            for (Index i = 0; i < states; ++i) block.push(i, n, f[i]);
            if constexpr (corrects) {
                rhs(t, y, guess_f);
                convolution_.work_ahead(0, n);
                // Only the general loop serves repeated correctors.
                if constexpr (Rhs::states == 0) {
                    if (run_.settings.correctors > 1) repeat_corrector(rhs, t, n, y, guess_f);
                }
                for (Index i = 0; i < states; ++i) {
                    y[i] = block.sum(1, i, n) + state[i].new_weight * guess_f[i];
                }
            }
            for (Index i = 0; i < states; ++i) out[i * stride + n] = y[i];
            rhs(t, y, f);
            convolution_.work_ahead(1, n);
        }
    }

    // Each call reads one of two records and writes the other, so that f is never copied.
    FRACDYN_INLINE void take_compiled_steps(const Rhs& rhs, Index first, Index begin, Index end,
                                            const Rows<Value>& rows) {
        constexpr Index states = Rhs::states;
        const auto block = convolution_.block();
        const Grid grid = run_.grid;
        const double latest = run_.latest_time();
        Value* const out = rows[0] + begin;
        const Index stride = rows.stride();
        Value* in = vectors_.data();
        Value* next = in + 5 * states;
        for (Index n = 0; n < end - begin; ++n, std::swap(in, next)) {
            block.template prepare<states>(states, n);
            FRACDYN_UNROLL
            for (Index i = 0; i < states; ++i) {
                in[states + i] = block.sum(0, i, n);
                block.push(i, n, in[i]);
                in[2 * states + i] = block.sum(1, i, n);
            }
            rhs.step(std::min(grid.time(first + begin + n), latest), in, next);
            convolution_.work_ahead(0, n);
            convolution_.work_ahead(1, n);
            FRACDYN_UNROLL
            for (Index i = 0; i < states; ++i) out[i * stride + n] = next[states + i];
        }
    }

    // Makes every pass but the last, which is left to the caller.
    [[gnu::noinline]] void repeat_corrector(const Rhs& rhs, double t, Index position, Value* y,
                                            Value* f) {
        const auto block = convolution_.block();
        const Settings& settings = run_.settings;
        for (Index pass = 1;; ++pass) {
            bool converged = settings.corrector_tolerance > 0;
            for (Index i = 0; i < run_.states; ++i) {
                const Value next = block.sum(1, i, position) + state_[i].new_weight * f[i];
                converged &= std::abs(lane(next - y[i], 0)) < settings.corrector_tolerance;
                y[i] = next;
            }
            if (converged) return;
            if (pass == settings.correctors) break;
            rhs(t, y, f);
            ++run_.members[0].evaluations;
            run_.monitor.spend(50 * run_.states);
        }
        if (settings.corrector_tolerance > 0) ++run_.members[0].unconverged;
    }

    const Run& run_;
    Buffer<Value> constants_;
    Convolution<Value, Sets, Past> convolution_;
    Offsets<Value> offsets_;
    Rows<Value> polynomial_;
    Buffer<State> state_;
    Buffer<Value> vectors_;  // f at the last step, then room for y and for f at the guess
};

}  // namespace fracdyn::FRACDYN_ISA
