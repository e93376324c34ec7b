// The kernel t^(order - 1) / Gamma(order), for orders up to 1, as a sum of decaying exponentials.
#pragma once

#include <vector>

#include "core/problem.hpp"

namespace fracdyn {

struct Term {
    double rate;
    double weight;
};

// Has a relative error near `tolerance` for t from `shortest` to `longest`. With `keep_integral`,
// one more term stands for all the faster ones, so that the integral from 0 is right as well.
std::vector<Term> exponential_sum(double order, double shortest, double longest, double tolerance,
                                  bool keep_integral = false);

}  // namespace fracdyn
