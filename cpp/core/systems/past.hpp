// The states before the start of a run.
#pragma once

#include "core/systems/interval.hpp"

namespace fracdyn {

class Past {
public:
    Past(const Settings& settings, const Member& member)
        : tapes_(&settings.past),
          parameters_(member.parameters.begin(), member.parameters.end()),
          initial_(member.initial.begin(), member.initial.begin() + std::ssize(member.orders)),
          bounds_(parameters_) {}
    Past(const Past&) = delete;
    Past& operator=(const Past&) = delete;

    [[nodiscard]] bool is_constant(Index state) const {
        return tapes_->empty() || (*tapes_)[state].empty();
    }

    double operator()(Index state, double t) {
        if (is_constant(state)) return initial_[state];
        return bounds_((*tapes_)[state], {t, t}, {}).low;
    }

private:
    const std::vector<Tape>* tapes_;
    std::vector<double> parameters_;
    std::vector<double> initial_;
    Bounds bounds_;
};

}  // namespace fracdyn
