#include "core/adaptive/memory.hpp"

#include <algorithm>

namespace fracdyn::radau {

Memory::Memory(const Tableau& tableau, const Member& member, double shortest, double longest,
               double tolerance)
    : tableau_(tableau) {
    const Index states = std::ssize(member.orders);
    for (Index i = 0; i < states; ++i) {
        const double order = member.orders[i];
        const Index kernel = std::ranges::find(kernels_, order, &Kernel::order) - kernels_.begin();
        if (kernel == std::ssize(kernels_)) {
            const auto terms =
                exponential_sum(order > 1 ? order - 1 : order, shortest, longest, tolerance);
            kernels_.push_back({order, terms, std::vector<Modes>(terms.size()), {}});
        }
        states_.push_back({kernel,
                           order > 1 ? member.initial[states + i] : 0,
                           std::vector<double>(kernels_[kernel].terms.size()),
                           0,
                           {},
                           {}});
    }
}

Index Memory::size() const {
    Index total = 0;
    for (const State& state : states_) total += std::ssize(state.z);
    return total;
}

void Memory::prepare(double h) {
    const Modes& eigenvalue = tableau_.eigenvalue;
    if (h != h_) {
        h_ = h;
        for (Kernel& kernel : kernels_) {
            kernel.gain = {};
            for (Index k = 0; k < std::ssize(kernel.terms); ++k) {
                const auto [rate, weight] = kernel.terms[k];
                // Rates reach 1e200, so the complex reciprocal must not square them.
                const double x = eigenvalue.pair.real() + rate * h;
                const double tangent = eigenvalue.pair.imag() / x;
                const double real = h / (x + eigenvalue.pair.imag() * tangent);
                kernel.response[k] = {h / (eigenvalue.real + rate * h), {real, -tangent * real}};
                kernel.gain.real += weight * kernel.response[k].real;
                kernel.gain.pair += weight * kernel.response[k].pair;
            }
        }
    }
    for (State& state : states_) {
        const Kernel& kernel = kernels_[state.kernel];
        Modes loss;
        state.slope = state.initial_slope;
        for (Index k = 0; k < std::ssize(state.z); ++k) {
            const double share = kernel.terms[k].weight * state.z[k];
            state.slope += share;
            loss.real += share * (kernel.terms[k].rate * kernel.response[k].real);
            loss.pair += share * (kernel.terms[k].rate * kernel.response[k].pair);
        }
        const Modes& one = tableau_.constant;
        if (kernel.order > 1) {
            const Modes integral{h / eigenvalue.real, h / eigenvalue.pair};
            state.gain = {kernel.gain.real * integral.real, kernel.gain.pair * integral.pair};
            state.drift = {one.real * (state.slope - loss.real) * integral.real,
                           one.pair * (state.slope - loss.pair) * integral.pair};
        } else {
            state.gain = kernel.gain;
            state.drift = {-one.real * loss.real, -one.pair * loss.pair};
        }
    }
}

// f as the increment implies it. Evaluating f instead would multiply Newton's error by the
// stiffness.
Modes Memory::forcing(const State& state, const Modes& increment) const {
    return {(increment.real - state.drift.real) / state.gain.real,
            (increment.pair - state.drift.pair) / state.gain.pair};
}

Modes Memory::term_increment(const State& state, Index k, const Modes& f) const {
    const Kernel& kernel = kernels_[state.kernel];
    const double loss = kernel.terms[k].rate * state.z[k];
    return {(f.real - tableau_.constant.real * loss) * kernel.response[k].real,
            (f.pair - tableau_.constant.pair * loss) * kernel.response[k].pair};
}

double Memory::defect(Index index, const Modes& increment, double initial_f) const {
    const State& state = states_[index];
    const Kernel& kernel = kernels_[state.kernel];
    const Modes f = forcing(state, increment);
    double sum = 0;
    for (Index k = 0; k < std::ssize(state.z); ++k) {
        const double slope = apply(tableau_.initial_slope, term_increment(state, k, f)) / h_;
        sum += kernel.terms[k].weight * kernel.response[k].real *
               (initial_f - kernel.terms[k].rate * state.z[k] - slope);
    }
    if (kernel.order <= 1) return sum;
    const double slope = apply(tableau_.initial_slope, increment) / h_;
    return (state.slope - slope + sum) * h_ / tableau_.eigenvalue.real;
}

void Memory::accept(Index index, const Modes& increment) {
    State& state = states_[index];
    const Modes f = forcing(state, increment);
    for (Index k = 0; k < std::ssize(state.z); ++k)
        state.z[k] += term_increment(state, k, f).at_end();
}

}  // namespace fracdyn::radau
