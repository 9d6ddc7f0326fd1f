/** Each sort gets a fresh source, with weights and values beside it. ALPHA's ties have no fixed order, so there are none. */
const KEY = "sort:0";
/** Newer servers read numbers with another parser. */
const ODD_FOR_STRTOD = ["", " 3", "0x10", "1e999"];

function fill(draw) {
  const odd = draw.chance(0.3)
    ? [draw.pick("1e2", "-0.5", "inf", "x", "2.0", "3 ", ...(draw.isOn("redis-7.0") ? ODD_FOR_STRTOD : []))]
    : [];
  const size = draw.chance(0.05) ? 150 : 6;
  const items = [...new Set(draw.repeat(0, size, () => String(draw.between(-size, size)))), ...odd];
  const write = draw.pick(
    ["RPUSH", KEY, items],
    ["SADD", KEY, items],
    ["ZADD", KEY, items.map((item) => [draw.between(0, 3), item])],
  );
  const weights = items.slice(0, 5).flatMap((item) => [
    ["SET", `w:${item}`, draw.chance(0.97) ? draw.between(-3, 3) / 2 : "heavy"],
    ["HSET", `h:${item}`, "f", draw.between(0, 9)],
  ]);
  const labels = items.map((item) => [`label:${item}`, `${draw.pick("a", "b", "c")}${item}`]);
  return [["DEL", KEY], write, ["MSET", labels], ...weights].map((command) => command.flat(2).map(String));
}

const sortGenerator = (storeChance) => ({
  exactArgs: true,
  args(draw) {
    const order = draw.pick(
      [],
      [],
      ["ALPHA"],
      ["BY", "w:*"],
      ["BY", "h:*->f"],
      ["BY", "label:*", "ALPHA"],
      ["BY", "nosort"],
    );
    const gets = draw.repeat(0, 2, () => [
      "GET",
      draw.pick("#", "w:*", "h:*->f", "h:*->", "h:*", "w:*->f", "w:1", "*"),
    ]);
    const limit = draw.maybe("LIMIT", draw.integer(-1, 3), draw.integer(-1, 4));
    const store = draw.chance(storeChance) ? ["STORE", draw.pick(KEY, "list:1")] : [];
    const options = draw.shuffled(order, gets, limit, store, draw.maybe(draw.pick("ASC", "desc")));
    return [
      draw.chance(0.9) ? KEY : draw.pick("sort:none", "label:1"),
      options,
      draw.chance(0.03) ? draw.pick("BY", "junk") : [],
    ];
  },
  around(draw, command) {
    let commands = fill(draw);
    // A set that is neither sorted nor stored has no fixed order.
    while (commands[1][0] === "SADD" && command.includes("nosort") && !command.includes("STORE")) commands = fill(draw);
    // Redis fails a sort if errno is still set from an earlier overflow. Parsing a score clears it.
    return [...commands, ["ZINCRBY", "sort:errno", "1", "x"], command];
  },
});

export const generators = { SORT: sortGenerator(0.4), SORT_RO: sortGenerator(0.03) };
