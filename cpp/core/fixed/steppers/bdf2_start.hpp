// BDF2's first steps. Its starting weights couple them, so they are solved together.
#pragma once

#include "core/fixed/steppers/newton.hpp"
#include "core/fixed/steppers/offsets.hpp"
#include "core/fixed/weights/starting.hpp"

namespace fracdyn::FRACDYN_ISA {

class Bdf2Start {
public:
    Bdf2Start() = default;

    // Solves the first steps, and adds the starting weights for all later ones to `offsets`.
    Status solve(const Run& run, Evaluator& evaluator, const double* first_f,
                 Offsets<double>& offsets) {
        const StartingPowers powers(run.member(0).orders, run.end.step, run.monitor);
        const Index states = run.states;
        const Index stages = powers.count() - 1;
        std::vector<double> times;
        std::vector<double> known;
        std::vector<double> weights(stages * stages * states);
        for (Index stage = 0; stage < stages; ++stage) {
            times.push_back(run.time(stage + 1));
            for (Index i = 0; i < states; ++i) {
                const auto rule =
                    quadrature(powers, run.member(0).orders[i], run.grid.h, stage + 1);
                known.push_back(offsets.polynomial(i, stage + 1) + rule[0] * first_f[i]);
                for (Index j = 0; j < stages; ++j) {
                    weights[(stage * stages + j) * states + i] = rule[j + 1];
                }
                y_.push_back(offsets.initial()[i]);
                f_.push_back(first_f[i]);
                run.monitor.spend(20'000);
            }
        }
        Newton newton(evaluator, stages, std::move(weights));
        const Status status = newton.solve(times.data(), known.data(), y_.data(), f_.data());
        if (status != Status::finished) return status;
        steps_ = stages;
        add_starting_weights(run, powers, first_f, offsets);
        return status;
    }

    [[nodiscard]] Index steps() const { return steps_; }

    void copy_step(Index step, std::vector<double>& y, std::vector<double>& f) const {
        std::copy_n(&y_[(step - 1) * y.size()], y.size(), y.begin());
        std::copy_n(&f_[(step - 1) * f.size()], f.size(), f.begin());
    }

private:
    // The weights of f at the first steps that integrate each power exactly up to `step`.
    static std::vector<double> quadrature(const StartingPowers& powers, double order, double h,
                                          Index step) {
        std::vector<double> rule(powers.count());
        for (Index power = 0; power < powers.count(); ++power) {
            rule[power] = powers.integral(power, order, h, step);
        }
        powers.to_quadrature(rule.data());
        return rule;
    }

    void add_starting_weights(const Run& run, const StartingPowers& powers, const double* first_f,
                              Offsets<double>& offsets) const {
        std::vector<double> factors(powers.count() * run.states);
        std::vector<double> values(powers.count());
        for (Index i = 0; i < run.states; ++i) {
            values[0] = first_f[i];
            for (Index stage = 0; stage < steps_; ++stage) {
                values[stage + 1] = f_[stage * run.states + i];
            }
            powers.fit(values.data());
            for (Index power = 0; power < powers.count(); ++power) {
                factors[power * run.states + i] = values[power];
            }
        }
        for (Index group = 0; group < run.groups(); ++group) {
            for (Index power = 0; power < powers.count(); ++power) {
                for (Weights& part : powers.defect(power, run.order(group), run.grid.h, run.held)) {
                    offsets.add(group, {std::move(part)}, &factors[power * run.states]);
                }
                run.monitor.spend(100'000);
            }
        }
    }

    Index steps_ = 0;
    std::vector<double> y_;
    std::vector<double> f_;
};

}  // namespace fracdyn::FRACDYN_ISA
