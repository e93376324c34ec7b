#include "core/adaptive/step.hpp"

#include <utility>

namespace fracdyn::radau {

Step::Step(const Settings& settings, const Tableau& tableau, Evaluator& evaluator, Memory& memory,
           std::vector<double> y, std::vector<double> f)
    : settings_(settings),
      tableau_(tableau),
      evaluator_(evaluator),
      memory_(memory),
      states_(evaluator.states()),
      y_(std::move(y)),
      f_(std::move(f)),
      jacobian_(states_ * states_),
      real_matrix_(states_),
      pair_matrix_(states_),
      increments_(states_),
      previous_increments_(states_),
      point_(states_),
      stage_f_(3 * states_),
      real_part_(states_),
      pair_part_(states_) {}

Status Step::attempt(double elapsed, double h) {
    h_ = h;
    memory_.prepare(h);
    Status status = Status::no_convergence;
    // After a failure, once more with a new Jacobian and from the safest guess.
    for (const bool first_try : {true, false}) {
        if ((wants_jacobian_ || !first_try) && !jacobian_is_fresh_) {
            evaluator_.jacobian(settings_.t0 + elapsed, y_.data(), jacobian_);
            jacobian_is_fresh_ = true;
            factorised_h_ = 0;
        }
        if (h != factorised_h_ && !factorise()) continue;
        guess_increments(first_try && previous_h_ > 0);
        status = iterate(elapsed);
        if (status == Status::finished) break;
    }
    return status;
}

bool Step::factorise() {
    for (Index i = 0; i < states_; ++i) {
        const Modes& gain = memory_.gain(i);
        for (Index j = 0; j < states_; ++j) {
            const double identity = i == j ? 1 : 0;
            real_matrix_(i, j) = identity - gain.real * jacobian_[i * states_ + j];
            pair_matrix_(i, j) = identity - gain.pair * jacobian_[i * states_ + j];
        }
    }
    const bool regular = real_matrix_.factorise(evaluator_.monitor()) &&
                         pair_matrix_.factorise(evaluator_.monitor());
    factorised_h_ = regular ? h_ : 0;
    return regular;
}

void Step::guess_increments(bool extrapolate) {
    for (Index i = 0; i < states_; ++i) {
        const Stages& previous = previous_increments_[i];
        for (Index j = 0; j < 3; ++j) {
            increments_[i][j] =
                extrapolate ? cubic(previous, 1 + nodes[j] * h_ / previous_h_) - previous[2] : 0;
        }
    }
}

bool Step::evaluate_stages(double elapsed) {
    for (Index j = 0; j < 3; ++j) {
        for (Index i = 0; i < states_; ++i) point_[i] = y_[i] + increments_[i][j];
        const double t = std::min(settings_.t0 + (elapsed + nodes[j] * h_), settings_.t1);
        evaluator_.rhs(t, point_.data(), &stage_f_[j * states_]);
    }
    return all_finite(stage_f_);
}

Status Step::iterate(double elapsed) {
    // Far below the tolerance, since this error is not estimated and has the same sign for long.
    const double goal = std::max(1e-3, 10 * epsilon / settings_.rtol);
    double previous = infinity;
    for (int iteration = 0; iteration < 10; ++iteration) {
        if (!evaluate_stages(elapsed)) return Status::not_finite;
        for (Index i = 0; i < states_; ++i) {
            const Modes f =
                tableau_.to_modes({stage_f_[i], stage_f_[states_ + i], stage_f_[2 * states_ + i]});
            const Modes now = tableau_.to_modes(increments_[i]);
            real_part_[i] = memory_.gain(i).real * f.real + memory_.drift(i).real - now.real;
            pair_part_[i] = memory_.gain(i).pair * f.pair + memory_.drift(i).pair - now.pair;
        }
        real_matrix_.solve(real_part_.data());
        pair_matrix_.solve(pair_part_.data());
        double size = 0;
        for (Index i = 0; i < states_; ++i) {
            const Stages change = tableau_.to_stages({real_part_[i], pair_part_[i]});
            for (Index j = 0; j < 3; ++j) increments_[i][j] += change[j];
            if (!all_finite(increments_[i])) return Status::not_finite;
            for (const double part : change) size = std::max(size, std::abs(part) / allowed(i));
        }
        const double rate = size / previous;
        const bool stalled = rate > 0.7;
        if (size < (stalled ? 0.2 : goal / 10) ||
            (iteration > 0 && !stalled && size * rate / (1 - rate) < goal)) {
            wants_jacobian_ = iteration > 1;
            return Status::finished;
        }
        if (stalled) break;
        previous = size;
    }
    return Status::no_convergence;
}

// With memory, y cannot be known better than the rounding of its largest value. Order 1 has none,
// and there a population can crash by many powers of ten and recover.
double Step::allowed(Index state) const {
    const double size = std::max(std::abs(y_[state]), std::abs(y_[state] + increments_[state][2]));
    const double rounding = memory_.order(state) == 1 ? 0 : 32 * epsilon * evaluator_.peak(state);
    return settings_.atol[state] + settings_.rtol * size + rounding + 1e-300;
}

double Step::error(double horizon) {
    for (Index i = 0; i < states_; ++i) {
        real_part_[i] = memory_.defect(i, tableau_.to_modes(increments_[i]), f_[i]);
        const double growth = memory_.order(i) - 1;
        if (growth > 0 && horizon > h_) real_part_[i] *= std::pow(horizon / h_, growth);
    }
    real_matrix_.solve(real_part_.data());
    // The Jacobian hides a stiff state's error at the nodes, but not that of the cubic between
    // them. How far the cubic misses a node of the previous step measures that.
    const double back = (nodes[1] - 1) * previous_h_ / h_;
    constexpr double largest_node_polynomial = 0.0183;
    const double interpolation_share =
        largest_node_polynomial /
        std::abs(back * (back - nodes[0]) * (back - nodes[1]) * (back - 1));
    double largest = 0;
    for (Index i = 0; i < states_; ++i) {
        double error = std::abs(real_part_[i]);
        if (previous_h_ > 0) {
            const double earlier = previous_increments_[i][1] - previous_increments_[i][2];
            error = std::max(error,
                             interpolation_share * std::abs(cubic(increments_[i], back) - earlier));
        }
        if (std::isnan(error)) return infinity;
        largest = std::max(largest, error / allowed(i));
    }
    return largest;
}

void Step::accept(double elapsed) {
    for (Index i = 0; i < states_; ++i) {
        memory_.accept(i, tableau_.to_modes(increments_[i]));
        y_[i] += increments_[i][2];
    }
    evaluator_.note(y_.data());
    evaluator_.rhs(std::min(settings_.t0 + elapsed, settings_.t1), y_.data(), f_.data());
    previous_increments_ = increments_;
    previous_h_ = h_;
    jacobian_is_fresh_ = false;
}

}  // namespace fracdyn::radau
