// Bounds on an expression while the time runs over an interval.
#pragma once

#include <string>

#include "core/problem.hpp"

namespace fracdyn {

// Rounding is ignored, which can lose only what is narrower than rounding.
struct Interval {
    double low;
    double high;
};

// The operations' names, in the order of their codes.
std::vector<std::string> operation_names();

class Bounds {
public:
    explicit Bounds(std::span<const double> constants) : constants_(constants) {}

    // Of the last instruction, with the states held at y.
    Interval operator()(const Tape& tape, Interval time, std::span<const double> y);

private:
    std::span<const double> constants_;
    std::vector<Interval> results_;
};

}  // namespace fracdyn
