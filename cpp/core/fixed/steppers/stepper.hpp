// What the driver needs of a fixed-step method.
#pragma once

#include "core/fixed/run.hpp"

namespace fracdyn::FRACDYN_ISA {

template <class Value>
class Stepper {
public:
    Stepper() = default;
    Stepper(const Stepper&) = delete;
    Stepper& operator=(const Stepper&) = delete;
    virtual ~Stepper() = default;

    // Writes y for `count` steps from `first` on. A member whose step has no solution gets NaN,
    // and the reason in its status.
    virtual void advance(Index first, Index count, const Rows<Value>& rows) = 0;

    // Between chunks: makes a state, with its whole memory, factor * state + shift.
    virtual void transform(Index state, Value factor, Value shift) = 0;
};

}  // namespace fracdyn::FRACDYN_ISA
