// O(1) time and memory a step: the last two blocks directly, and all before as exponential terms.
//
// Terms advance once a block, which turns the work into small matrix products. A share of them
// is done at each step, where it hides in the latency of f. For one run the lanes hold terms or
// steps; for a pack of members they hold the members. The products are the same code.
#pragma once

#include "core/history/exponential_table.hpp"

namespace fracdyn::FRACDYN_ISA {

// `Weight` is a pack when the members differ in order. `States` above 0 promises that many
// states of one order, which removes every loop over them.
template <class Value, class Weight, Index Sets, Index States = 0>
class ExponentialHistory {
public:
    static constexpr Index sets = Sets;

    ExponentialHistory(const Run& run, const std::array<Rule, Sets>& rules)
        : tiles_(run.tiles()), columns_(run.states) {
        for (Index group = 0; group < run.groups(); ++group) tables_.emplace_back(run, rules, group);
    }

    [[nodiscard]] FRACDYN_INLINE Value sum(Index set, Index state) const {
        const Column& column = columns_[state];
        const Value far = column.sums[current_][position_ * Sets + set];
        if constexpr (one_run) {
            return far;
        } else {
            return far + column.near[set];
        }
    }

    FRACDYN_INLINE void push(const Value* f) { for_each_tile<Phase::push>(f); }

    FRACDYN_INLINE void settle() {
        for_each_tile<Phase::settle>(nullptr);
        position_ = (position_ + 1) % block_steps;
        if (position_ == 0) current_ ^= 1;
    }

private:
    static constexpr bool one_run = std::is_same_v<Value, double>;
    static constexpr Index slice_terms = one_run ? 8 : 4;
    static constexpr Index block_sums = block_steps * Sets;
    static constexpr Index values_in_pack = width / lanes_in<Value>;
    using Table = ExponentialTable<Weight, Sets, slice_terms>;
    enum class Phase : std::uint8_t { push, settle };

    // What one state remembers. The pairs alternate between the current block and its neighbour.
    struct alignas(Pack) Column {
        Value inputs[2][block_steps];
        Value sums[2][block_sums];
        Value terms[most_terms];
        Value near[Sets];
    };

    // The weights that multiply pack number `index` of a result.
    FRACDYN_INLINE static auto factor(const Weight* weights, Index index) {
        if constexpr (one_run) {
            return load(weights + index * width);
        } else {
            return weights[index];
        }
    }

    template <Phase phase>
    FRACDYN_INLINE void for_each_tile(const Value* f) {
        if constexpr (States > 0) {
            work<phase, States>(tables_[0], 0, f);
        } else {
            for (const Tile& tile : tiles_) {
                if (tile.count == 3) {
                    work<phase, 3>(tables_[tile.group], tile.first, f);
                } else if (tile.count == 2) {
                    work<phase, 2>(tables_[tile.group], tile.first, f);
                } else {
                    work<phase, 1>(tables_[tile.group], tile.first, f);
                }
            }
        }
    }

    template <Phase phase, Index Count>
    FRACDYN_INLINE void work(const Table& table, Index first, const Value* f) {
        Column* columns = &columns_[first];
        if constexpr (phase == Phase::push) {
            FRACDYN_UNROLL for (Index c = 0; c < Count; ++c) {
                columns[c].inputs[current_][position_] = f[first + c];
            }
            if (position_ == 0) clear_next_sums<Count>(columns);
            if constexpr (one_run) scatter_near<Count>(table, columns);
            for (Index s = position_; s < table.slice_count(); s += block_steps) {
                absorb<Count>(table.slice(s), columns, s * slice_terms);
            }
        } else {
            for (Index s = position_; s < table.slice_count(); s += block_steps) {
                project<Count>(table.slice(s), columns, s * slice_terms);
            }
            if constexpr (!one_run) gather_near<Count>(table, columns);
        }
    }

    template <Index Count>
    FRACDYN_INLINE void clear_next_sums(Column* columns) const {
        FRACDYN_UNROLL for (Index c = 0; c < Count; ++c) {
            Pack* sums = as_packs(columns[c].sums[current_ ^ 1]);
            FRACDYN_UNROLL for (Index r = 0; r < block_sums / values_in_pack; ++r) sums[r] = Pack{};
        }
    }

    // Adds the newest value to the coming sums of this block and the next.
    template <Index Count>
    FRACDYN_INLINE void scatter_near(const Table& table, Column* columns) const {
        const Weight* near = table.near(position_);
        Value newest[Count];
        FRACDYN_UNROLL for (Index c = 0; c < Count; ++c) {
            newest[c] = columns[c].inputs[current_][position_];
        }
        FRACDYN_UNROLL for (Index block = 0; block < 2; ++block) {
            FRACDYN_UNROLL for (Index r = 0; r < block_sums / width; ++r) {
                const Pack weights = factor(near + block * block_sums, r);
                FRACDYN_UNROLL for (Index c = 0; c < Count; ++c) {
                    as_packs(columns[c].sums[current_ ^ block])[r] += weights * newest[c];
                }
            }
        }
    }

    // Sums the recent values for the next step. With members in the lanes, this saves the stores
    // that scattering would make.
    template <Index Count>
    FRACDYN_INLINE void gather_near(const Table& table, Column* columns) const {
        Pack total[Count][Sets] = {};
        const auto add = [&](Index block, Index j, Index age) __attribute__((always_inline)) {
            const Weight* weights = table.near(0) + (age + 1) * Sets;
            FRACDYN_UNROLL for (Index c = 0; c < Count; ++c) {
                FRACDYN_UNROLL for (Index set = 0; set < Sets; ++set) {
                    total[c][set] += weights[set] * columns[c].inputs[block][j];
                }
            }
        };
        if (position_ < block_steps - 1) {
            FRACDYN_UNROLL for (Index j = 0; j < block_steps; ++j) {
                add(current_ ^ 1, j, position_ + block_steps - j);
            }
        }
        for (Index j = 0; j <= position_; ++j) add(current_, j, position_ - j);
        FRACDYN_UNROLL for (Index c = 0; c < Count; ++c) {
            FRACDYN_UNROLL for (Index set = 0; set < Sets; ++set) {
                columns[c].near[set] = total[c][set];
            }
        }
    }

    // Advances a slice of terms over the previous block.
    template <Index Count>
    FRACDYN_INLINE void absorb(const typename Table::Slice& slice, Column* columns,
                               Index first_term) const {
        constexpr Index packs = slice_terms / values_in_pack;
        Pack change[Count][packs];
        FRACDYN_UNROLL for (Index c = 0; c < Count; ++c) {
            FRACDYN_UNROLL for (Index r = 0; r < packs; ++r) {
                change[c][r] = factor(slice.decay, r) * as_packs(columns[c].terms + first_term)[r];
            }
        }
        multiply_add(change, slice.absorb, 0, columns[0].inputs[current_ ^ 1]);
        add_to(columns[0].terms + first_term, change);
    }

    // Adds a slice of terms to the sums of the next block.
    template <Index Count>
    FRACDYN_INLINE void project(const typename Table::Slice& slice, Column* columns,
                                Index first_term) const {
        constexpr Index packs = std::min(block_sums / values_in_pack, Index{4});
        for (Index first = 0; first < block_sums; first += packs * values_in_pack) {
            Pack change[Count][packs] = {};
            multiply_add(change, slice.project, first, columns[0].terms + first_term);
            add_to(columns[0].sums[current_ ^ 1] + first, change);
        }
    }

    // The same field as `field`, in the column `offset` states further on.
    FRACDYN_INLINE static Value* in_column(Value* field, Index offset) {
        return reinterpret_cast<Value*>(reinterpret_cast<char*>(field) + offset * sizeof(Column));
    }

    template <std::size_t Count, std::size_t Packs, std::size_t Depth, std::size_t Length>
    FRACDYN_INLINE static void multiply_add(Pack (&result)[Count][Packs],
                                            const Weight (&matrix)[Depth][Length], Index first,
                                            Value* values) {
        FRACDYN_UNROLL for (Index k = 0; k < Index{Depth}; ++k) {
            FRACDYN_UNROLL for (Index r = 0; r < Index{Packs}; ++r) {
                const auto weight = factor(matrix[k] + first, r);
                FRACDYN_UNROLL for (Index c = 0; c < Index{Count}; ++c) {
                    result[c][r] += weight * in_column(values, c)[k];
                }
            }
        }
    }

    template <std::size_t Count, std::size_t Packs>
    FRACDYN_INLINE static void add_to(Value* target, const Pack (&change)[Count][Packs]) {
        FRACDYN_UNROLL for (Index c = 0; c < Index{Count}; ++c) {
            FRACDYN_UNROLL for (Index r = 0; r < Index{Packs}; ++r) {
                as_packs(in_column(target, c))[r] += change[c][r];
            }
        }
    }

    std::vector<Tile> tiles_;
    std::vector<Table> tables_;
    Buffer<Column> columns_;
    Index position_ = 0;
    Index current_ = 0;
};

}  // namespace fracdyn::FRACDYN_ISA
