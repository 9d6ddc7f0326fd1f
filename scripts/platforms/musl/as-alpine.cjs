/** The addons' loaders know Alpine by two files, which on this system say Debian. */
const fs = require("node:fs");

const { existsSync, readFileSync } = fs;
fs.existsSync = (path) => path === "/etc/alpine-release" || existsSync(path);
fs.readFileSync = (path, options) => (path === "/usr/bin/ldd" ? "musl" : readFileSync(path, options));
