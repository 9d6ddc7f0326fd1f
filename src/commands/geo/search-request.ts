/** The arguments of GEOSEARCH and of the older GEORADIUS commands. */
import type { ByteString } from "../../base/bytes.js";
import { type Args, keyword } from "../../engine/command-table.js";
import type { SortedSet } from "../../engine/values/collections/sorted-set.js";
import { int32Arg, integerArg, notUnderstood, refusal, syntaxError } from "../arguments.js";
import type { Shape } from "./area.js";
import { type Point, pointOf } from "./geohash.js";
import { boxArgs, circleArgs, pointArgs } from "./notation.js";
import { centreOf } from "./polygon.js";

export interface SearchSyntax {
  /** Where the centre comes from: the arguments after the key, or the options. */
  readonly centre: "point" | "member" | "option";
  readonly stores: "never" | "optionally" | "always";
}

export interface SearchRequest {
  /** These two may be missing if the key is. */
  centre?: Point;
  shape?: Shape;
  /** WITHDIST, WITHHASH and WITHCOORD. */
  readonly extras: Set<string>;
  order?: "ASC" | "DESC";
  maxCount?: number;
  takesAny: boolean;
  destination?: ByteString;
  storesDistance: boolean;
}

export const sourceKeyAt = ({ stores }: SearchSyntax): number => (stores === "always" ? 2 : 1);

export function optionsStartAt(syntax: SearchSyntax): number {
  return sourceKeyAt(syntax) + { point: 5, member: 4, option: 1 }[syntax.centre];
}

function memberArg(places: SortedSet, member: ByteString): Point | undefined {
  const score = places.score(member);
  if (score !== undefined) return pointOf(score);
  if (places.size > 0) throw refusal("could not decode requested zset member");
  return undefined;
}

class RequestParser {
  readonly request: SearchRequest = { extras: new Set(), takesAny: false, storesDistance: false };
  private centreOption: string | undefined = undefined;
  private shapeOption: string | undefined = undefined;

  constructor(
    private readonly syntax: SearchSyntax,
    private readonly places: SortedSet,
    private readonly args: Args,
  ) {}

  parse(): SearchRequest {
    const { request, syntax, places, args } = this;
    const start = optionsStartAt(syntax);
    if (syntax.stores === "always") request.destination = args[1];
    if (syntax.centre !== "option") {
      request.centre = syntax.centre === "point" ? pointArgs(args, 2) : memberArg(places, args[2]);
      if (request.centre !== undefined) request.shape = circleArgs(args, start - 2);
    }
    for (let at = start; at < args.length; ) at += 1 + this.parseOption(keyword(args[at]), at + 1);
    this.check();
    return request;
  }

  /** Returns how many arguments the option took, from `at`. */
  private parseOption(option: string, at: number): number {
    const { request, syntax, args } = this;
    if (option === "WITHDIST" || option === "WITHHASH" || option === "WITHCOORD") request.extras.add(option);
    else if (option === "ANY") request.takesAny = true;
    else if (option === "ASC" || option === "DESC") request.order = option;
    else if (option === "STOREDIST" && syntax.stores === "always") request.storesDistance = true;
    else if (at === args.length) throw syntaxError();
    else if (option === "COUNT") {
      request.maxCount = integerArg(args[at]);
      if (request.maxCount <= 0) throw refusal("COUNT must be > 0");
      return 1;
    } else if ((option === "STORE" || option === "STOREDIST") && syntax.stores === "optionally") {
      request.destination = args[at];
      request.storesDistance = option === "STOREDIST";
      return 1;
    } else if (syntax.centre === "option" && option === "BYPOLYGON") return this.parsePolygon(at);
    else if (syntax.centre === "option") return this.parseAreaOption(option, at);
    else throw syntaxError();
    return 0;
  }

  private parseAreaOption(option: string, at: number): number {
    const { request, args } = this;
    const isCentre = option === "FROMMEMBER" || option === "FROMLONLAT";
    const argCount = option === "FROMMEMBER" ? 1 : option === "BYBOX" ? 3 : 2;
    const earlier = isCentre ? this.centreOption : this.shapeOption;
    if ((earlier ?? option) !== option || at + argCount > args.length) throw syntaxError();
    if (option === "FROMMEMBER") request.centre = memberArg(this.places, args[at]);
    else if (option === "FROMLONLAT") request.centre = pointArgs(args, at);
    else if (option === "BYRADIUS") request.shape = circleArgs(args, at);
    else if (option === "BYBOX") request.shape = boxArgs(args, at);
    else throw syntaxError();
    if (isCentre) this.centreOption = option;
    else this.shapeOption = option;
    return argCount;
  }

  /** A polygon has its own centre. */
  private parsePolygon(at: number): number {
    const { request, args } = this;
    if ((this.centreOption ?? this.shapeOption ?? "BYPOLYGON") !== "BYPOLYGON") throw syntaxError();
    const count = int32Arg(args[at], "invalid number of vertices");
    if (count < 3 || at + 2 * count >= args.length) {
      throw notUnderstood("GEOSEARCH BYPOLYGON must have at least 3 vertices");
    }
    const corners = Array.from({ length: count }, (_, i) => pointArgs(args, at + 1 + 2 * i));
    request.shape = { corners, unitMeters: 1 };
    request.centre = centreOf(corners);
    this.centreOption = this.shapeOption = "BYPOLYGON";
    return 1 + 2 * count;
  }

  private check(): void {
    const { request, syntax, args } = this;
    if (request.destination !== undefined && request.extras.size > 0) {
      const store = syntax.stores === "always" ? "GEOSEARCHSTORE" : "STORE option in GEORADIUS";
      throw notUnderstood(`${store} is not compatible with WITHDIST, WITHHASH and WITHCOORD options`);
    }
    if (syntax.centre === "option" && (this.centreOption === undefined || this.shapeOption === undefined)) {
      const choice = this.centreOption === undefined ? "FROMMEMBER or FROMLONLAT" : "BYRADIUS and BYBOX";
      throw notUnderstood(`exactly one of ${choice} can be specified for ${args[0]}`);
    }
    if (request.takesAny && request.maxCount === undefined)
      throw notUnderstood("the ANY argument requires COUNT argument");
  }
}

export const parseSearchRequest = (syntax: SearchSyntax, places: SortedSet, args: Args): SearchRequest =>
  new RequestParser(syntax, places, args).parse();
