// The past of a variable-step run, as terms z' = -rate z + f with y = y0 + sum of weight * z.
// Above order 1 that sum, for the order less one, is y' - y'(0) instead.
//
// The terms are linear, so each step eliminates them: in every mode, a state's increment is
// gain * f + drift. Newton's method never sees them.
#pragma once

#include <vector>

#include "core/adaptive/tableau.hpp"
#include "core/fixed/weights/exponential_sum.hpp"

namespace fracdyn::radau {

class Memory {
public:
    Memory(const Tableau& tableau, const Member& member, double shortest, double longest,
           double tolerance);

    [[nodiscard]] Index size() const;
    [[nodiscard]] double order(Index state) const { return kernels_[states_[state].kernel].order; }

    // Prepares a step of size h.
    void prepare(double h);
    [[nodiscard]] const Modes& gain(Index state) const { return states_[state].gain; }
    [[nodiscard]] const Modes& drift(Index state) const { return states_[state].drift; }

    // The error estimate of a state before the Jacobian filters it: how far the cubics' slopes
    // at the start of the step are from the equations, damped as a step would damp them.
    [[nodiscard]] double defect(Index state, const Modes& increment, double initial_f) const;

    void accept(Index state, const Modes& increment);

private:
    struct Kernel {
        double order;
        std::vector<Term> terms;
        std::vector<Modes> response;  // 1 / (eigenvalue / h + rate)
        Modes gain;
    };

    struct State {
        Index kernel;
        double initial_slope;
        std::vector<double> z;
        double slope = 0;
        Modes gain;
        Modes drift;
    };

    [[nodiscard]] Modes forcing(const State& state, const Modes& increment) const;
    [[nodiscard]] Modes term_increment(const State& state, Index k, const Modes& f) const;

    const Tableau& tableau_;
    double h_ = 0;
    std::vector<Kernel> kernels_;
    std::vector<State> states_;
};

}  // namespace fracdyn::radau
