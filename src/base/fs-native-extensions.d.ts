declare module "fs-native-extensions" {
  const extensions: {
    /** Takes an exclusive lock on a range of an open file. Returns false if another descriptor holds one. */
    tryLock(fd: number, offsetBytes: number, lengthBytes: number): boolean;
  };
  export default extensions;
}
