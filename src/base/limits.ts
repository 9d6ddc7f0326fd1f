/** The latest deadline that Redis can give a hash field, and that its files can hold. */
export const MAX_FIELD_DEADLINE_MS = 2 ** 48 - 1;
