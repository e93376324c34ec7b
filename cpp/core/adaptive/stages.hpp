// One state's values at the stages of a step, across vector lanes.
#pragma once

#include "core/adaptive/tableau.hpp"
#include "core/simd/row.hpp"

namespace fracdyn::FRACDYN_ISA {

using Stages = Row<most_stages>;
using Modes = ComplexRow<most_modes>;

FRACDYN_INLINE Stages stages_of(const Column& column) { return Stages::at(column.data()); }

FRACDYN_INLINE Modes modes_at(const double* values) {
    return {Row<most_modes>::at(values), Row<most_modes>::at(values + most_modes)};
}

// Two sums, so that neither waits for the other.
FRACDYN_INLINE Stages apply(const Square& matrix, const double* values) {
    Stages even = values[0] * stages_of(matrix[0]);
    Stages odd = values[1] * stages_of(matrix[1]);
    FRACDYN_UNROLL
    for (Index j = 2; j < most_stages; j += 2) {
        even += values[j] * stages_of(matrix[j]);
        odd += values[j + 1] * stages_of(matrix[j + 1]);
    }
    return even + odd;
}

FRACDYN_INLINE Stages operator*(const Square& matrix, const Stages& stages) {
    return apply(matrix, stages.data());
}

FRACDYN_INLINE Stages operator*(const Square& matrix, const Modes& modes) {
    return apply(matrix, reinterpret_cast<const double*>(&modes));
}

}  // namespace fracdyn::FRACDYN_ISA
