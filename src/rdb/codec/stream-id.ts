export { compareStreamIds, formatStreamId, parseStreamId, ZERO_ID } from "../../base/stream-id.js";
