import { valueAt } from "../workload.js";

export interface Document {
  readonly id: number;
  readonly [field: string]: unknown;
}

/** About 1 KB of JSON, shaped like a row with its relations. */
export function documentAt(index: number): Document {
  return {
    id: index,
    name: valueAt(index, 18),
    email: `${valueAt(index + 1, 12)}@example.com`,
    isActive: index % 3 > 0,
    balance: index * 1.25,
    createdAt: new Date(1_700_000_000_000 + index * 1000).toISOString(),
    address: { street: valueAt(index + 2, 24), city: valueAt(index + 3, 12), zip: 10_000 + index, region: null },
    roles: ["reader", "writer", valueAt(index + 4, 8)],
    about: valueAt(index + 5, 280),
    orders: Array.from({ length: 6 }, (_, order) => ({
      id: index * 10 + order,
      item: valueAt(index + 6 + order, 20),
      quantity: order + 1,
      price: 9.99 + order,
      isPaid: order % 2 === 0,
    })),
  };
}
