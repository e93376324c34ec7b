// Where the factors of a sparse matrix have entries, in an order that keeps those few.
#pragma once

#include "core/monitor.hpp"

namespace fracdyn {

// A square matrix as a list. A position is row * size + column, and they ascend.
struct Entries {
    std::vector<Index> positions;
    std::vector<double> values;
};

class Sparsity {
public:
    explicit Sparsity(Index size) : size_(size) {}

    // Makes room for these positions, and sets `slots` to where each of them is kept.
    void admit(const std::vector<Index>& positions, Monitor& monitor);

    // Row r of the factors belongs to `order[r]`, and so does column r.
    std::vector<Index> order;
    std::vector<Index> starts;     // of each row's slots, and the end of the last
    std::vector<Index> diagonals;  // each row's slot on the diagonal
    std::vector<int> columns;      // of each slot
    std::vector<Index> slots;

private:
    void eliminate(Monitor& monitor);

    Index size_;
    std::vector<Index> last_;
    std::vector<Index> admitted_;
    std::vector<Index> rank_;  // the inverse of `order`
};

}  // namespace fracdyn
