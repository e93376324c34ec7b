// The weights of each order, made once for all runs with the same settings and the same start.
#pragma once

#include <map>

#include "core/fixed/weights/two_speed_sum.hpp"
#include "core/fixed/weights/weights.hpp"

namespace fracdyn {

class WeightStore {
public:
    const Weights& weights(Rule rule, double order, double h, Index held) {
        return weights_.try_emplace({rule, order}, rule, order, h, held).first->second;
    }

    const TwoSpeedSum& sum(double order, double longest) {
        return sums_.try_emplace(order, order, longest).first->second;
    }

    // Only between runs, which hold references. A sweep over the order would fill it without end.
    void trim() {
        if (weights_.size() > 64) *this = {};
    }

private:
    std::map<std::pair<Rule, double>, Weights> weights_;
    std::map<double, TwoSpeedSum> sums_;
};

}  // namespace fracdyn
