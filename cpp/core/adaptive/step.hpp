// One attempt at a Radau step: the stage equations, and the estimate of its error.
#pragma once

#include "core/adaptive/memory.hpp"
#include "core/systems/evaluator.hpp"

namespace fracdyn::radau {

class Step {
public:
    Step(const Settings& settings, const Tableau& tableau, Evaluator& evaluator, Memory& memory,
         std::vector<double> y, std::vector<double> f);

    // Solves the stages of a step of size h, `elapsed` after the start.
    Status attempt(double elapsed, double h);

    // The error of that attempt, in units of the tolerance. Above order 1 an error grows with
    // time, and it is judged as it will be after `horizon`.
    double error(double horizon);

    // Moves to the end of that attempt.
    void accept(double elapsed);

    [[nodiscard]] const std::vector<double>& y() const { return y_; }
    [[nodiscard]] const std::vector<double>& f() const { return f_; }
    [[nodiscard]] const std::vector<Stages>& increments() const { return increments_; }

private:
    bool factorise();
    void guess_increments(bool extrapolate);
    Status iterate(double elapsed);
    bool evaluate_stages(double elapsed);
    [[nodiscard]] double allowed(Index state) const;

    const Settings& settings_;
    const Tableau& tableau_;
    Evaluator& evaluator_;
    Memory& memory_;
    Index states_;
    std::vector<double> y_;
    std::vector<double> f_;
    std::vector<double> jacobian_;
    Lu<double> real_matrix_;
    Lu<Complex> pair_matrix_;
    std::vector<Stages> increments_;
    std::vector<Stages> previous_increments_;
    std::vector<double> point_;
    std::vector<double> stage_f_;
    std::vector<double> real_part_;
    std::vector<Complex> pair_part_;
    double h_ = 0;
    double previous_h_ = 0;
    double factorised_h_ = 0;
    bool jacobian_is_fresh_ = false;
    bool wants_jacobian_ = true;
};

}  // namespace fracdyn::radau
