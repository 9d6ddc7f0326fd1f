/** An entry's tag has room for the numbers 1 to 15. */
export const ValueType = { string: 1, list: 2, set: 3, zset: 4, hash: 5, stream: 6, module: 7, array: 8 } as const;
export type TypeName = keyof typeof ValueType;
export type ValueType = (typeof ValueType)[TypeName];

const TYPE_NAMES = Object.keys(ValueType) as TypeName[];
export const typeNameOf = (type: ValueType): TypeName => TYPE_NAMES[type - 1];
