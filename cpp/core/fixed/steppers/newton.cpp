// A nonlinear step can have several roots, and plain Newton may find a false one, such as a
// negative population. The true root is the one reached by letting the step grow from zero, along
// which det(I - W J) stays positive. So a root counts only with a positive determinant, and when
// Newton fails, the step is grown gradually.
#include "core/fixed/steppers/newton.hpp"

#include <array>
#include <utility>

namespace fracdyn {
namespace {

constexpr double tolerance = 5e-14;
constexpr Index largest_small_size = 4;

}  // namespace

Newton::Newton(Evaluator& evaluator, Index stages, std::vector<double> weights)
    : evaluator_(evaluator),
      stages_(stages),
      states_(evaluator.states()),
      size_(stages * states_),
      weights_(std::move(weights)),
      matrix_(size_),
      inverse_(stages == 1 && size_ <= largest_small_size ? size_ * size_ : 0),
      jacobian_(states_ * states_),
      start_(size_),
      correction_(size_) {}

Status Newton::solve(const double* times, const double* known, double* y, double* f) {
    times_ = times;
    known_ = known;
    for (Index k = 0; k < size_; ++k) start_[k] = y[k];
    // Refresh the matrix once its age has cost about as much as a new one.
    if (!factorised_ || slow_iterations_ > 4 + size_) factorise(1, y);
    if ((factorised_ && reuse_matrix_of_any_size(y, f)) || follow_homotopy(y, f)) {
        evaluator_.note(y + size_ - states_);
        return Status::finished;
    }
    return met_not_finite_ ? Status::not_finite : Status::no_convergence;
}

bool Newton::reuse_matrix_of_any_size(double* y, double* f) {
    switch (inverse_.empty() ? 0 : size_) {
        case 1:
            return reuse_matrix<1>(y, f);
        case 2:
            return reuse_matrix<2>(y, f);
        case 3:
            return reuse_matrix<3>(y, f);
        case 4:
            return reuse_matrix<4>(y, f);
        default:
            return reuse_matrix<0>(y, f);
    }
}

// The usual case: a few iterations with a matrix from an earlier step.
template <Index Size>
bool Newton::reuse_matrix(double* y, double* f) {
    const auto correct = [&] {
        if constexpr (Size > 0) {
            return find_small_correction<Size>(y, f);
        } else {
            return find_correction(1, y, f);
        }
    };
    double previous = infinity;
    correct();
    for (Index iteration = 0; iteration < 12; ++iteration) {
        apply_correction<Size>(y);
        evaluate(y, f);
        const double size = correct();
        const bool stalled = !(size < 0.25 * previous);
        if (size <= tolerance || (stalled && size < 1e-11)) {
            apply_correction<Size>(y);
            slow_iterations_ += std::max(iteration - 1, Index{0});
            return true;
        }
        if (stalled) break;
        previous = size;
    }
    return false;
}

bool Newton::follow_homotopy(double* y, double* f) {
    std::vector<double> reached = start_;
    double share = 0;
    double stride = 1;
    for (int attempt = 0; attempt < 200 && stride > 1e-9; ++attempt) {
        std::ranges::copy(reached, y);
        const double target = std::min(share + stride, 1.0);
        if (!iterate(target, y, f)) {
            stride = (target - share) / 2;
            continue;
        }
        if (target == 1) return true;
        reached.assign(y, y + size_);
        share = target;
        stride *= 2;
    }
    return false;
}

// Full Newton on y = start + share (known + W f(y) - start).
bool Newton::iterate(double share, double* y, double* f) {
    double previous = infinity;
    for (int iteration = 0; iteration < 30; ++iteration) {
        evaluate(y, f);
        met_not_finite_ = !all_finite({f, f + size_});
        if (met_not_finite_ || !factorise(share, y)) return false;
        const double size = find_correction(share, y, f);
        if (!std::isfinite(size)) return false;
        apply_correction(y);
        if (size <= tolerance || (size > 0.5 * previous && correction_is_noise())) return true;
        if (size >= previous && iteration > 5) return false;
        previous = size;
    }
    return false;
}

bool Newton::factorise(double share, const double* y) {
    for (Index column = 0; column < stages_; ++column) {
        evaluator_.jacobian(times_[column], y + column * states_, jacobian_);
        for (Index row = 0; row < size_; ++row) {
            const Index i = row % states_;
            const double weight =
                share * weights_[(row / states_ * stages_ + column) * states_ + i];
            for (Index j = 0; j < states_; ++j) {
                matrix_(row, column * states_ + j) = -weight * jacobian_[i * states_ + j];
            }
        }
    }
    for (Index k = 0; k < size_; ++k) {
        // An absent species stays absent however fast it would grow, so it has no say in the sign.
        const bool absent = y[k] == 0 && known_[k] == 0 && matrix_(k, k) <= -1;
        matrix_(k, k) = absent ? 1 : matrix_(k, k) + 1;
    }
    slow_iterations_ = 0;
    factorised_ = matrix_.factorise(evaluator_.monitor()) && matrix_.has_positive_determinant();
    if (factorised_ && !inverse_.empty()) invert();
    return factorised_;
}

// A product with the inverse has a shorter chain of dependent operations than a solve.
void Newton::invert() {
    for (Index column = 0; column < size_; ++column) {
        for (Index row = 0; row < size_; ++row)
            inverse_[column * size_ + row] = row == column ? 1 : 0;
        matrix_.solve(&inverse_[column * size_]);
    }
}

void Newton::evaluate(const double* y, double* f) {
    for (Index stage = 0; stage < stages_; ++stage) {
        evaluator_.rhs(times_[stage], y + stage * states_, f + stage * states_);
    }
}

// Returns its size.
double Newton::find_correction(double share, const double* y, const double* f) {
    const double* weights = weights_.data();
    for (Index stage = 0; stage < stages_; ++stage, weights += size_) {
        for (Index i = 0; i < states_; ++i) {
            const Index k = stage * states_ + i;
            double target = known_[k];
            for (Index j = i; j < size_; j += states_) target += weights[j] * f[j];
            if (share < 1) target = start_[k] + share * (target - start_[k]);
            correction_[k] = target - y[k];
        }
    }
    matrix_.solve(correction_.data());
    return correction_size(y);
}

template <Index Size>
double Newton::find_small_correction(const double* y, const double* f) {
    std::array<double, Size> sum{};
    for (Index j = 0; j < Size; ++j) {
        const double residual = (known_[j] - y[j]) + weights_[j] * f[j];
        for (Index i = 0; i < Size; ++i) sum[i] += inverse_[j * Size + i] * residual;
    }
    for (Index i = 0; i < Size; ++i) correction_[i] = sum[i];
    return correction_size<Size>(y);
}

// The largest relative correction, or infinity if one is not finite.
template <Index Size>
double Newton::correction_size(const double* y) const {
    double largest = 0;
    for (Index k = 0; k < (Size > 0 ? Size : size_); ++k) {
        const double scale = std::abs(y[k] + correction_[k]) + std::abs(start_[k]) + 1e-290;
        const double size = std::abs(correction_[k]) / scale;
        if (std::isnan(size)) return infinity;
        largest = std::max(largest, size);
    }
    return largest;
}

// Cancellation inside f can leave a small state with an error far above its own rounding.
bool Newton::correction_is_noise() const {
    double overall = 0;
    for (Index i = 0; i < states_; ++i) overall = std::max(overall, evaluator_.peak(i));
    for (Index k = 0; k < size_; ++k) {
        const double noise = 1e-10 * evaluator_.peak(k % states_) + 4 * epsilon * overall;
        if (std::abs(correction_[k]) > noise) return false;
    }
    return true;
}

template <Index Size>
void Newton::apply_correction(double* y) const {
    for (Index k = 0; k < (Size > 0 ? Size : size_); ++k) y[k] += correction_[k];
}

}  // namespace fracdyn
