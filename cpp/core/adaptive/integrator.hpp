// Takes steps to a tolerance, landing on every switch and grading the steps after it.
#pragma once

#include "core/adaptive/control.hpp"
#include "core/adaptive/recorder.hpp"
#include "core/adaptive/regrowth.hpp"
#include "core/adaptive/timeline.hpp"

namespace fracdyn::FRACDYN_ISA {

class Integrator {
public:
    // `follows` is as for a Tolerance.
    Integrator(const System& system, const Settings& settings, Member& member, Monitor& monitor,
               bool follows)
        : settings_(settings),
          member_(member),
          monitor_(monitor),
          tableau_(Tableau::with(stage_count(system, settings))),
          evaluator_(system, member, monitor),
          timeline_(system, evaluator_.constants(), settings, monitor),
          origin_(settings.t0),
          f_(first_f()),
          tolerance_(settings, member, follows, first_reach()),
          step_(tableau_, evaluator_, member, tolerance_),
          regrowth_(tolerance_, member),
          size_(tableau_.stages) {}

    // `recorder` may be null.
    Status run(double end, PieceRecorder* recorder) {
        member_.time_reached = settings_.t0;
        if (!all_finite(f_)) return Status::not_finite;
        begin_stretch(1e-4 * length());
        for (Index steps = 0; origin_ < end;) {
            const double elapsed = (origin_ - settings_.t0) + elapsed_;
            monitor_.reach(elapsed / length());
            monitor_.spend(step_.work());
            if (steps >= settings_.max_steps) return Status::too_long;
            if (!headway_.is_made(elapsed, length() - elapsed, settings_.max_steps - steps,
                                  member_.rejected)) {
                return Status::step_underflow;
            }
            const Aim aim = take_aim(end);
            const Status status = step_.attempt(aim.span, aim.window);
            const double error = status == Status::finished ? judge(aim) : infinity;
            if (error > 1 && !aim.is_shortest) {
                reject(aim, error);
                continue;
            }
            if (status == Status::not_finite) return status;
            if (error > 1 && (std::isinf(error) || !shortest_steps_.allows_another())) {
                return Status::step_underflow;
            }
            accept(aim, error, recorder);
            ++steps;
            if (!std::isnan(aim.landing) && !land(aim.landing, end)) return Status::not_finite;
        }
        return Status::finished;
    }

    [[nodiscard]] const std::vector<double>& y() const { return step_.y(); }
    [[nodiscard]] const Tolerance& tolerance() const { return tolerance_; }
    [[nodiscard]] const Regrowth::Finding& regrowth() const { return regrowth_.finding; }

private:
    struct Aim {
        Span span;
        Interval window;
        double landing;  // the switch or the end that the step reaches, or NaN
        bool is_shortest;
    };

    // Lanes make stages free. Without them, fewer are cheaper at a loose tolerance.
    static Index stage_count(const System& system, const Settings& settings) {
        if (system.stage_rhs != nullptr) return most_stages;
        return settings.rtol > 3e-5 ? 4 : settings.rtol > 3e-8 ? 6 : most_stages;
    }

    [[nodiscard]] double length() const { return settings_.t1 - settings_.t0; }

    [[nodiscard]] double just_after_origin() const {
        return origin_ + (timeline_.has_switches() ? Timeline::margin(origin_) : 0);
    }

    std::vector<double> first_f() {
        std::vector<double> f(member_.orders.size());
        evaluator_.rhs(just_after_origin(), member_.initial.data(), f.data());
        return f;
    }

    [[nodiscard]] double first_reach() const {
        double reach = 0;
        for (Index i = 0; i < std::ssize(f_); ++i) {
            reach = std::max(reach, std::abs(f_[i]) * std::pow(length(), member_.orders[i]));
        }
        return reach;
    }

    // A jump in f adds a multiple of t^order, of which a polynomial misses a known share.
    void begin_stretch(double h) {
        for (Index i = 0; i < std::ssize(f_); ++i) {
            const double jump = std::abs(f_[i] - step_.f()[i]);
            const double order = member_.orders[i];
            const double allowed = tolerance_.allowed(i, std::abs(y()[i]));
            if (jump == 0) continue;
            const double missed = std::abs(std::sin(std::numbers::pi * order)) *
                                  std::pow(tableau_.nodes[0] / 3, order);
            const double reach = allowed / std::max(missed, 10 * settings_.rtol);
            h = std::min(h, std::pow(reach / jump, 1 / order));
        }
        size_.begin(h);
        step_.begin(f_);
    }

    Aim take_aim(double end) {
        const double shortest = std::max(1e-250 * std::max(length(), 1.0), 4 * epsilon * elapsed_);
        double h = std::max(std::min(size_.h, settings_.max_step), shortest);
        const bool is_shortest = h == shortest;
        const double next = timeline_.next_switch(origin_ + (elapsed_ + 2 * h));
        const double stop = std::min(next, end);
        const double remaining = (stop - origin_) - elapsed_;
        const bool lands = remaining <= std::min(1.05 * h, settings_.max_step) + shortest;
        h = lands ? remaining : std::min(h, remaining / 2);
        const Interval window{just_after_origin(),
                              stop == next ? next - Timeline::margin(next) : end};
        return {{origin_, elapsed_, h}, window, lands ? stop : not_a_number, is_shortest};
    }

    // The error in units of the tolerance.
    double judge(const Aim& aim) {
        const Span& span = aim.span;
        // Far below a rejected step, f probably jumps.
        const bool is_near_jump = elapsed_ < rough_until_ && span.h < rough_step_ / 8;
        const double error = step_.error(is_near_jump ? settings_.t1 - origin_ - elapsed_ : 0);
        surprise_ = 0;
        if (error > 1 || aim.is_shortest) return error;
        const double widest_gap = span.h * 1.5 / static_cast<double>(tableau_.stages);
        for (const double t :
             timeline_.suspects({step_.time(0), step_.time(1)}, step_.piece(0), widest_gap)) {
            if (step_.holds_at(t)) continue;
            surprise_ = std::clamp(0.9 * span.share(t), 0.1, 0.9);
            return infinity;
        }
        return error;
    }

    void reject(const Aim& aim, double error) {
        ++member_.rejected;
        const double h = aim.span.h;
        if (elapsed_ >= rough_until_ && elapsed_ > 0) {
            rough_until_ = elapsed_ + h;
            rough_step_ = h;
        }
        double factor = std::isinf(error) ? 0.4 : std::clamp(0.8 * size_.factor(error), 0.1, 0.8);
        // From a switch, the error falls only like a low power of the step.
        if (elapsed_ == 0 && std::isfinite(error))
            factor = std::clamp(0.5 / std::sqrt(error), 1e-3, factor);
        size_.reject(h * (surprise_ > 0 ? surprise_ : factor));
        surprise_ = 0;
    }

    void accept(const Aim& aim, double error, PieceRecorder* recorder) {
        const double h = aim.span.h;
        const Piece piece = step_.piece(aim.landing);
        if (recorder != nullptr) recorder->record(piece);
        regrowth_.note_errors(step_, piece);
        double largest_factor = step_.stages().is_strained() ? 1 : 10;
        if (const double growth = step_.error_in_growth(); growth > 0) {
            largest_factor = std::clamp(size_.factor(growth), 1.0, largest_factor);
        }
        step_.accept();
        regrowth_.follow(step_, h);
        evaluator_.note(y().data());
        shortest_steps_.note(h, 4 * epsilon * elapsed_, step_.f());
        if (elapsed_ == 0 && origin_ > settings_.t0)
            after_switch_ = h * std::min(size_.factor(error), 4.0);
        size_.accept(h, error, (elapsed_ + h) / elapsed_, largest_factor);
        elapsed_ += h;
        ++member_.steps;
        member_.time_reached = std::min(origin_ + elapsed_, settings_.t1);
        last_h_ = h;
    }

    bool land(double t, double end) {
        member_.time_reached = origin_ = t;
        elapsed_ = rough_until_ = 0;
        if (t >= end) return true;
        timeline_.pass(t);
        tolerance_.note_switch();
        if (!step_.stages().rhs(just_after_origin(), y(), f_)) return false;
        begin_stretch(std::min({size_.h, 2 * after_switch_, 1e20 * last_h_}));
        return true;
    }

    const Settings& settings_;
    Member& member_;
    Monitor& monitor_;
    const Tableau& tableau_;
    Evaluator evaluator_;
    Timeline timeline_;
    double origin_;
    double elapsed_ = 0;
    std::vector<double> f_;  // just after the origin
    Tolerance tolerance_;
    Step step_;
    Regrowth regrowth_;
    StepSize size_;
    ShortestSteps shortest_steps_;
    Headway headway_;
    double rough_until_ = 0;
    double rough_step_ = 0;
    double surprise_ = 0;  // the share of the step up to a pulse that it missed
    double after_switch_ = infinity;
    double last_h_ = 0;
};

}  // namespace fracdyn::FRACDYN_ISA
