const key = (draw) => draw.key("string");

/** Commands that succeed, fail when they run, or are refused as they are queued. */
function someCommands(draw, maxCount) {
  return draw.repeat(0, maxCount, () => {
    if (draw.chance(0.1)) {
      return draw.pick(
        ["GET"],
        ["NOSUCH", "a"],
        ["MULTI"],
        ["WATCH", "unused"],
        ["UNWATCH"],
        ["EXEC", "x"],
        ["FLUSHDB"],
      );
    }
    return draw.pick(
      ["SET", key(draw), draw.word()],
      ["SET", key(draw), "gone", "PXAT", "1"],
      ["INCR", key(draw)],
      ["GET", key(draw)],
      ["DEL", key(draw)],
      ["PERSIST", key(draw)],
      ["RENAME", key(draw), key(draw)],
      ["COPY", key(draw), key(draw), "DB", "1", "REPLACE"],
      draw.chance(0.3) ? ["SWAPDB", "0", "1"] : ["MOVE", key(draw), "1"],
    );
  });
}

/** WATCH frees an expired key here and not in Redis. The read makes Redis catch up. */
const watching = (command) => [command, ["EXISTS", ...command.slice(1)]];

const watchAndWrite = (draw) => [...draw.maybe(...watching(["WATCH", key(draw), key(draw)])), ...someCommands(draw, 1)];
const transaction = (draw) => [["MULTI"], ...someCommands(draw, 4), ["EXEC"]];
const none = () => [];

/** The last DISCARD closes a transaction that a spoilt command left open. */
const ending = (draw, command) => [...watchAndWrite(draw), ...transaction(draw).slice(0, -1), command, ["DISCARD"]];

export const generators = {
  MULTI: { args: none, around: (draw, command) => [command, ...someCommands(draw, 4), ["EXEC"]] },
  EXEC: { args: none, around: ending },
  DISCARD: { args: none, around: ending },
  WATCH: {
    args: (draw) => draw.repeat(1, 3, () => key(draw)),
    around: (draw, command) => [...watching(command), ...someCommands(draw, 2), ...transaction(draw)],
  },
  UNWATCH: { args: none, around: (draw, command) => [...watchAndWrite(draw), command, ...transaction(draw)] },
};
