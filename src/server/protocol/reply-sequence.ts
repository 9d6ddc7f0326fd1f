import { type Reply, ShapedReply } from "../../resp/reply.js";

/** Several replies to one request, with no header around them, as SUBSCRIBE gives. */
export class ReplySequence extends ShapedReply {
  constructor(replies: readonly Reply[]) {
    super("push", replies);
  }
}

/** For a command that is answered later, or never. */
export const NO_REPLY = new ReplySequence([]);
