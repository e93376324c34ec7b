// Radau IIA of order 5, as collocation by a cubic, in the eigenbasis of its matrix.
#pragma once

#include <array>
#include <cmath>
#include <complex>

#include "core/algebra/lu.hpp"

namespace fracdyn::radau {

using Complex = std::complex<double>;
using Stages = std::array<double, 3>;

inline constexpr double root_six = 2.449489742783178;
inline constexpr Stages nodes{(4 - root_six) / 10, (4 + root_six) / 10, 1};

// Three stage values, as their shares of the real eigenvector and of the complex pair.
struct Modes {
    double real = 0;
    Complex pair;

    // The eigenvectors are scaled to 1 at the last stage.
    [[nodiscard]] double at_end() const { return real + 2 * pair.real(); }
};

// The real linear form that `form` defines on stage values.
inline double apply(const Modes& form, const Modes& modes) {
    return form.real * modes.real +
           2 * (form.pair.real() * modes.pair.real() - form.pair.imag() * modes.pair.imag());
}

// The cubic through (0, 0) and the stages, at `x` steps.
inline double cubic(const Stages& stages, double x) {
    double sum = 0;
    for (Index j = 0; j < 3; ++j) {
        const double a = nodes[(j + 1) % 3];
        const double b = nodes[(j + 2) % 3];
        sum += stages[j] * (x * (x - a) * (x - b) / (nodes[j] * (nodes[j] - a) * (nodes[j] - b)));
    }
    return sum;
}

class Tableau {
public:
    Tableau() {
        const double third = std::cbrt(3.0);
        eigenvalue = {
            3 + third * third - third,
            {3 + (third - third * third) / 2, std::sqrt(3.0) * (third * third + third) / 2}};
        const std::array<Complex, 3> values{eigenvalue.real, eigenvalue.pair,
                                            std::conj(eigenvalue.pair)};
        Lu<Complex> basis(3);
        for (Index j = 0; j < 3; ++j) {
            for (Index m = 0; m < 3; ++m)
                basis(j, m) = shape(values[m], nodes[j]) / shape(values[m], 1);
            to_stage_[j] = {basis(j, 0).real(), basis(j, 1)};
        }
        Monitor unwatched;
        basis.factorise(unwatched);
        for (Index j = 0; j < 3; ++j) {
            std::array<Complex, 3> unit{};
            unit[j] = 1;
            basis.solve(unit.data());
            from_stage_[j] = {unit[0].real(), unit[1]};
        }
        constant = to_modes({1, 1, 1});
        const double product = nodes[0] * nodes[1];
        initial_slope = {product / shape(values[0], 1).real(), product / shape(values[1], 1)};
    }

    [[nodiscard]] Modes to_modes(const Stages& stages) const {
        Modes modes;
        for (Index j = 0; j < 3; ++j) {
            modes.real += from_stage_[j].real * stages[j];
            modes.pair += from_stage_[j].pair * stages[j];
        }
        return modes;
    }

    [[nodiscard]] Stages to_stages(const Modes& modes) const {
        return {apply(to_stage_[0], modes), apply(to_stage_[1], modes), modes.at_end()};
    }

    Modes eigenvalue;     // of differentiation on the cubics that start at 0
    Modes constant;       // the stages (1, 1, 1)
    Modes initial_slope;  // the form that gives a cubic's slope at 0

private:
    // The cubic u with u' = eigenvalue * u - p, where p vanishes at the nodes; x is one of them.
    static Complex shape(Complex eigenvalue, double x) {
        const double a = x - nodes[0];
        const double b = x - nodes[1];
        const double c = x - nodes[2];
        return (a * b + b * c + c * a + (2 * (a + b + c) + 6.0 / eigenvalue) / eigenvalue) /
               (eigenvalue * eigenvalue);
    }

    std::array<Modes, 3> to_stage_;
    std::array<Modes, 3> from_stage_;
};

}  // namespace fracdyn::radau
