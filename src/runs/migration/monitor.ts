/** A monitor's state has not changed since format 2. */
export function upgradeMonitor(bytes: Buffer): Buffer {
  return bytes
}
