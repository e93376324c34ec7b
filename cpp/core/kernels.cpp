// Chooses the stepper, history and system for a fixed-step run, and drives it.
#include "core/kernels.hpp"

#include <memory>

#include "core/history/direct.hpp"
#include "core/history/exponential.hpp"
#include "core/history/fft.hpp"
#include "core/models/functions.hpp"
#include "core/recorder.hpp"
#include "core/steppers/implicit.hpp"
#include "core/steppers/predictor_corrector.hpp"

#define FRACDYN_QUOTE(name) #name
#define FRACDYN_NAME(name) FRACDYN_QUOTE(name)

namespace fracdyn::FRACDYN_ISA {
namespace {

template <class Value>
using StepperPointer = std::unique_ptr<Stepper<Value>>;

template <class Value>
void drive(const Run& run, Stepper<Value>& stepper) {
    const Rows<Value> rows(run);
    Recorder<Value> recorder(run, rows);
    for (Index first = 1; first <= run.end.step; first += rows.length()) {
        const Index count = std::min(rows.length(), run.end.step + 1 - first);
        const Index taken = stepper.advance(first, count, rows);
        if (taken == 0 || !recorder.record(first, taken) || taken < count) break;
        run.monitor.reach(static_cast<double>(first) / static_cast<double>(run.end.step));
        run.monitor.spend(50 * count * run.states);
    }
    recorder.finish();
}

template <Index Sets>
using ScalarExponentialHistory = ExponentialHistory<double, double, Sets>;

template <template <Index> class History>
StepperPointer<double> general_stepper(const Run& run) {
    switch (run.settings.method) {
        case Method::pece:
            return std::make_unique<PredictorCorrector<double, CalledRhs<double>, History<2>>>(run);
        case Method::euler:
            return std::make_unique<PredictorCorrector<double, CalledRhs<double>, History<1>>>(run);
        case Method::backward_euler:
            return std::make_unique<Implicit<History<1>>>(run, Rule::right_rectangle);
        case Method::trapezoid:
            return std::make_unique<Implicit<History<1>>>(run, Rule::trapezoid);
        default:
            return std::make_unique<Implicit<History<1>>>(run, Rule::bdf2);
    }
}

template <class Rhs>
StepperPointer<double> tuned(const Run& run) {
    using History = ExponentialHistory<double, double, 2, Rhs::states>;
    return std::make_unique<PredictorCorrector<double, Rhs, History>>(run);
}

// PECE with one corrector and one order is the hot path, so small systems get their own loops.
StepperPointer<double> exponential_stepper(const Run& run) {
    if (run.settings.method == Method::pece && run.settings.correctors == 1 && run.groups() == 1) {
        if (run.system.builtin >= 0) {
            return models::visit(run.system.builtin, [&]<class Model>(Model /*model*/) {
                return tuned<InlinedRhs<Model>>(run);
            });
        }
        if (run.states == 1) return tuned<CalledRhs<double, 1>>(run);
        if (run.states == 2) return tuned<CalledRhs<double, 2>>(run);
        if (run.states == 3) return tuned<CalledRhs<double, 3>>(run);
        if (run.states == 4) return tuned<CalledRhs<double, 4>>(run);
    }
    return general_stepper<ScalarExponentialHistory>(run);
}

void run_one(const System& system, const Settings& settings, Member& member, Monitor& monitor) {
    const Run run(system, settings, {&member, 1}, monitor);
    if (settings.history == HistoryKind::exponential) {
        drive(run, *exponential_stepper(run));
    } else if (settings.history == HistoryKind::direct) {
        drive(run, *general_stepper<DirectHistory>(run));
    } else {
        drive(run, *general_stepper<FftHistory>(run));
    }
}

template <class Weight, Index Sets>
void drive_pack(const Run& run) {
    PredictorCorrector<Pack, CalledRhs<Pack>, ExponentialHistory<Pack, Weight, Sets>> stepper(run);
    drive<Pack>(run, stepper);
}

void run_pack(const System& system, const Settings& settings, std::span<Member> members,
              Monitor& monitor) {
    const Run run(system, settings, members, monitor);
    const bool same_orders = std::ranges::all_of(members, [&](const Member& member) {
        return std::ranges::equal(member.orders, members[0].orders);
    });
    if (settings.method == Method::pece) {
        same_orders ? drive_pack<double, 2>(run) : drive_pack<Pack, 2>(run);
    } else {
        same_orders ? drive_pack<double, 1>(run) : drive_pack<Pack, 1>(run);
    }
}

}  // namespace

extern const Kernels kernels;
constinit const Kernels kernels{FRACDYN_NAME(FRACDYN_ISA), width, builtin_system, run_one, run_pack};

}  // namespace fracdyn::FRACDYN_ISA
