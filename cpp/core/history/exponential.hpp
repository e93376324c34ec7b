// O(1) time and memory a step: the last block directly, and all before it as exponential terms.
#pragma once

#include "core/history/exponential_table.hpp"
#include "core/history/history.hpp"
#include "core/history/product.hpp"

namespace fracdyn::FRACDYN_ISA {

// `Weight` is a pack when the members differ in order.
template <class Value, class Weight, Index Sets>
class ExponentialHistory final : public History<Value, Sets> {
public:
    ExponentialHistory(const Run& run, const std::array<Rule, Sets>& rules)
        : run_(run), tables_(run.groups()), memories_(run.states) {
        for (Index group = 0; group < run.groups(); ++group) {
            for (Index l = 0; l < lanes_in<Weight>; ++l) tables_[group].set(run, rules, group, l);
        }
    }

    void advance(Column<Value, Sets>* columns) override {
        const bool window_ends = ++blocks_ % (window_steps / block_steps) == 0;
        for_each_tile(run_, [&]<Index Count>(const Tile& tile) {
            const Table& table = tables_[tile.group];
            // The terms are a block behind, so the next steps need not wait for `absorb`.
            project<Count>(table, &memories_[tile.first], columns + tile.first);
            absorb<Count>(table, &memories_[tile.first], columns + tile.first);
            if (window_ends) exchange<Count>(table, &memories_[tile.first]);
        });
    }

private:
    using Table = ExponentialTable<Weight, Sets>;

    struct alignas(Pack) Memory {
        Value terms[block_terms];
        Value fresh[proxy_terms];  // the proxies' inputs from this window alone
        Value slow[most_slow_terms];
    };

    template <class Owner, class Field>
    FRACDYN_INLINE static Strided<Value> each(Owner* owners, Field Owner::* field) {
        return {owners->*field, sizeof(Owner) / sizeof(Value)};
    }

    FRACDYN_INLINE static void decay_and_add(Value* term, const Weight* decay, Pack input) {
        *as_packs(term) = weights_of_pack<Value>(decay) * *as_packs(term) + input;
    }

    template <Index Count>
    [[gnu::noinline]] static void project(const Table& table, Memory* memories,
                                          Column<Value, Sets>* columns) {
        in_registers<Value, Count, Sets * block_steps>([&](auto& totals, Index first) {
            totals.add_products(each(memories, &Memory::terms), table.from_terms, first);
            totals.add_products(each(columns, &Column<Value, Sets>::inputs), table.from_inputs,
                                first);
            totals.for_each(first, [&](Index c, Index i, Pack total) {
                *as_packs(columns[c].sums + i) = total;
            });
        });
    }

    template <Index Count>
    [[gnu::noinline]] static void absorb(const Table& table, Memory* memories,
                                         Column<Value, Sets>* columns) {
        in_registers<Value, Count, block_terms>([&](auto& totals, Index first) {
            totals.add_products(each(columns, &Column<Value, Sets>::inputs), table.absorb, first);
            totals.for_each(first, [&](Index c, Index i, Pack total) {
                decay_and_add(memories[c].terms + i, table.decay + i, total);
                if (i < proxy_terms) decay_and_add(memories[c].fresh + i, table.decay + i, total);
            });
        });
    }

    // Hands the window's inputs to the slow terms, and starts the proxies afresh from those.
    template <Index Count>
    [[gnu::noinline]] static void exchange(const Table& table, Memory* memories) {
        for (Index slice = 0; slice < table.slow_terms; slice += slow_slice) {
            in_registers<Value, Count, slow_slice>([&](auto& totals, Index first) {
                totals.add_products(each(memories, &Memory::fresh), table.from_proxy,
                                    slice + first);
                totals.for_each(slice + first, [&](Index c, Index i, Pack total) {
                    Pack& term = *as_packs(memories[c].slow + i);
                    term += weights_of_pack<Value>(table.slow_change + i) * term + total;
                });
            });
        }
        in_registers<Value, Count, proxy_terms>([&](auto& totals, Index first) {
            totals.add_products(each(memories, &Memory::slow), table.to_proxy, first,
                                table.slow_terms);
            totals.for_each(first, [&](Index c, Index i, Pack total) {
                *as_packs(memories[c].terms + i) = total;
                *as_packs(memories[c].fresh + i) = Pack{};
            });
        });
    }

    const Run& run_;
    Buffer<Table> tables_;
    Buffer<Memory> memories_;
    Index blocks_ = 0;
};

}  // namespace fracdyn::FRACDYN_ISA
