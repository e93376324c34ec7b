// Step-size control. Time is counted from t0, so that the singular start can have steps far below
// the spacing of doubles near t0.
#include "core/adaptive/driver.hpp"

#include "core/adaptive/recorder.hpp"
#include "core/adaptive/step.hpp"

namespace fracdyn {
namespace {

// Over this step, each state's first term f t^order stays within the tolerance.
double first_step(const Settings& settings, const Member& member, const std::vector<double>& f) {
    const double span = settings.t1 - settings.t0;
    double h = 1e-6 * span;
    for (Index i = 0; i < std::ssize(f); ++i) {
        const double order = member.orders[i];
        const double allowed = settings.atol[i] + settings.rtol * std::abs(member.initial[i]);
        h = std::min(h, span * std::pow(settings.rtol, 1 / order));
        if (f[i] != 0) h = std::min(h, std::pow(allowed / std::abs(f[i]), 1 / order));
    }
    return std::max(h, 1e-250 * std::max(span, 1.0));
}

// After a jump in f the solution starts anew like t^order, which the shortest step that doubles
// can express may not resolve. The error of such steps fades, so they are let through. A
// singularity looks alike, but f keeps growing on the way to it.
class ShortestSteps {
public:
    bool allows_another() {
        if (forced_ == 0 && growing_ > 8) return false;
        return ++forced_ < 2000;
    }

    void note(double h, double shortest, const std::vector<double>& f) {
        double size = 0;
        for (const double value : f) size = std::max(size, std::abs(value));
        if (h > 1e6 * shortest) forced_ = growing_ = 0;
        if (size > 1.1 * size_ || size < size_ / 1.1) {
            growing_ = size > size_ ? growing_ + 1 : 0;
            size_ = size;
        }
    }

private:
    Index forced_ = 0;
    Index growing_ = 0;
    double size_ = 0;
};

// Notices steps that stay too short to get anywhere, as when f switches back and forth.
class Headway {
public:
    bool is_made(double elapsed) {
        if (++attempts_ % 20'000 != 0) return true;
        return elapsed > (1 + 1e-5) * std::exchange(checkpoint_, elapsed);
    }

private:
    Index attempts_ = 0;
    double checkpoint_ = 0;
};

Status integrate(const Settings& settings, Member& member, Evaluator& evaluator,
                 radau::Recorder& recorder) {
    const Index states = evaluator.states();
    const std::vector<double> y(member.initial.begin(), member.initial.begin() + states);
    std::vector<double> f(states);
    evaluator.rhs(settings.t0, y.data(), f.data());
    if (!all_finite(f)) return Status::not_finite;

    const double span = settings.t1 - settings.t0;
    const double longest = std::min(settings.max_step, span / 10);
    double h = first_step(settings, member, f);
    const double resolution = std::min(1e-3 * h, epsilon * span);
    const radau::Tableau tableau;
    radau::Memory memory(tableau, member, resolution, span,
                         std::clamp(1e-3 * settings.rtol, 1e-15, 1e-7));
    radau::Step step(settings, tableau, evaluator, memory, y, f);
    const Index work = 20 * memory.size();
    ShortestSteps shortest_steps;
    Headway headway;
    double largest_growth = 8;
    double rough_until = 0;
    double rough_step = 0;

    for (double elapsed = 0; elapsed < span;) {
        evaluator.monitor().reach(elapsed / span);
        evaluator.monitor().spend(work);
        if (member.steps >= settings.max_steps) return Status::too_long;
        if (!headway.is_made(elapsed)) return Status::step_underflow;
        const double shortest = std::max(resolution, 4 * epsilon * elapsed);
        h = std::max(std::min(h, longest), shortest);
        const bool is_shortest = h == shortest;
        const double end = elapsed + h + shortest >= span ? span : elapsed + h;
        // Keeping h when it differs only by rounding lets the matrices be reused.
        if (std::abs(end - elapsed - h) > 1e-13 * h) h = end - elapsed;

        const Status status = step.attempt(elapsed, h);
        // Far below a rejected step, f probably jumps, and the estimate has no margin there.
        const bool near_jump = elapsed < rough_until && h < rough_step / 8;
        const double error =
            status == Status::finished ? step.error(near_jump ? span - elapsed : 0) : infinity;
        const double factor = 0.9 / std::sqrt(std::sqrt(error + 1e-20));
        if (error > 1 && !is_shortest) {
            ++member.rejected;
            if (elapsed >= rough_until) {
                rough_until = end;
                rough_step = h;
            }
            h *= status == Status::finished ? std::max(factor, 0.1) : 0.4;
            largest_growth = 1;
            continue;
        }
        if (status == Status::not_finite) return status;
        if (error > 1 && (std::isinf(error) || !shortest_steps.allows_another())) {
            return Status::step_underflow;
        }
        recorder.record(elapsed, end, step.y(), step.increments());
        step.accept(end);
        elapsed = end;
        ++member.steps;
        member.time_reached = std::min(settings.t0 + elapsed, settings.t1);
        if (!all_finite(step.f()) && elapsed < span) return Status::not_finite;
        shortest_steps.note(h, shortest, step.f());
        if (factor < 1 || factor > 1.1) h *= std::min(factor, largest_growth);
        largest_growth = 8;
    }
    return Status::finished;
}

}  // namespace

void run_radau(const System& system, const Settings& settings, Member& member, Monitor& monitor) {
    Evaluator evaluator(system, member, monitor);
    radau::Recorder recorder(settings, member);
    member.time_reached = settings.t0;
    member.status = integrate(settings, member, evaluator, recorder);
    if (member.status == Status::finished) recorder.finish();
}

}  // namespace fracdyn
