/** With no arguments, prints the suites as JSON. With a suite's name, a step's number and a folder, runs that step. */
import type { Suite } from "./suite.js";
import { collectionsSuite } from "./trials/collections.js";
import { compressionSuite } from "./trials/compression.js";
import { filesSuite, hashFilesSuite } from "./trials/files.js";
import { flushSuite } from "./trials/flush.js";
import { librariesSuite } from "./trials/libraries.js";
import { namespacesSuite } from "./trials/namespaces.js";
import { serverSuite } from "./trials/network.js";
import { hugeSuite, scaleSuite } from "./trials/scale.js";
import { handoverSuite, largeWorkersSuite, sharingSuite, workersSuite } from "./trials/sharing.js";
import { stallsSuite } from "./trials/stalls.js";
import { startSuite } from "./trials/start.js";
import { shapesSuite, storesSuite, stringsSuite } from "./trials/strings.js";

const suites: readonly Suite[] = [
  storesSuite,
  workersSuite,
  stringsSuite,
  shapesSuite,
  namespacesSuite,
  filesSuite,
  hashFilesSuite,
  flushSuite,
  stallsSuite,
  collectionsSuite,
  serverSuite,
  librariesSuite,
  largeWorkersSuite,
  sharingSuite,
  handoverSuite,
  startSuite,
  compressionSuite,
  scaleSuite,
  hugeSuite,
];

const [name, stepNumber, dir] = process.argv.slice(2);
const suite = suites.find((each) => each.name === name);
console.log(JSON.stringify(suite === undefined ? suites : await suite.steps[Number(stepNumber)].run(dir)));
