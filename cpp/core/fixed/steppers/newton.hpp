// Solves y = known + W f(t, y) to rounding, for one step or for several coupled ones.
#pragma once

#include <vector>

#include "core/algebra/lu.hpp"
#include "core/systems/evaluator.hpp"

namespace fracdyn {

class Newton {
public:
    // `weights` is [stage][stage of f][state]; all vectors are [stage][state].
    Newton(Evaluator& evaluator, Index stages, std::vector<double> weights);

    // On entry y and f are those of the step before; on success they are the solution's.
    Status solve(const double* times, const double* known, double* y, double* f);

private:
    // `Size` above 0 promises one stage of that many states, which unrolls every loop.
    template <Index Size>
    bool reuse_matrix(double* y, double* f);
    bool reuse_matrix_of_any_size(double* y, double* f);
    template <Index Size>
    double find_small_correction(const double* y, const double* f);
    void invert();
    bool follow_homotopy(double* y, double* f);
    bool iterate(double share, double* y, double* f);
    bool factorise(double share, const double* y);
    void evaluate(const double* y, double* f);
    double find_correction(double share, const double* y, const double* f);
    [[nodiscard]] bool correction_is_noise() const;
    template <Index Size = 0>
    void apply_correction(double* y) const;
    template <Index Size = 0>
    [[nodiscard]] double correction_size(const double* y) const;

    Evaluator& evaluator_;
    Index stages_;
    Index states_;
    Index size_;
    std::vector<double> weights_;
    Lu<double> matrix_;
    std::vector<double> inverse_;  // by columns; only of a small matrix
    std::vector<double> jacobian_;
    std::vector<double> start_;
    std::vector<double> correction_;
    const double* times_ = nullptr;
    const double* known_ = nullptr;
    bool factorised_ = false;
    bool met_not_finite_ = false;
    Index slow_iterations_ = 0;
};

}  // namespace fracdyn
