/**
 * The line `user default ...`, which CONFIG REWRITE adds to every file. ebbdb has no ACLs, so it takes the line only
 * where that says what `requirepass` can: one user, who may do everything, with or without a password.
 */
import * as lazyCrypto from "node:crypto";

/** Each of these must be granted. Channels need not be, since Redis 6.0 knew of none. */
const GRANTS = [/^on$/, /^(?:~\*|%(?:rw|wr)~\*|allkeys)$/, /^(?:\+@all|allcommands)$/];
const OTHER_HARMLESS_RULES = /^(?:&\*|allchannels|alldbs|nopass|(?:skip-)?sanitize-payload)$/;

export const digestOfPassword = (password: string): string =>
  lazyCrypto.createHash("sha256").update(password).digest("hex");

/** The SHA-256 digests of the user's passwords, or undefined if the line is for another user, or restricts this one. */
export function passwordDigestsOf([user, ...rules]: readonly string[]): string[] | undefined {
  const digests: string[] = [];
  const others: string[] = [];
  for (const rule of rules) {
    if (rule.startsWith(">")) digests.push(digestOfPassword(rule.slice(1)));
    else if (/^#[\da-f]{64}$/.test(rule)) digests.push(rule.slice(1));
    else others.push(rule.toLowerCase());
  }
  const grantsAll = GRANTS.every((grant) => others.some((rule) => grant.test(rule)));
  const isHarmless = (rule: string): boolean => [...GRANTS, OTHER_HARMLESS_RULES].some((each) => each.test(rule));
  const canLogIn = digests.length > 0 || others.includes("nopass");
  return user === "default" && grantsAll && canLogIn && others.every(isHarmless) ? digests : undefined;
}
