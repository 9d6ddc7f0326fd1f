export { parseTarget } from "../base/redis-url.js";
