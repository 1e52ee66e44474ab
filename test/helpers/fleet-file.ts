import { createHash } from 'node:crypto'

const START_MS = Date.UTC(2024, 2, 1)

export const noise = (...seed) => createHash('md5').update(seed.join()).digest().readUInt32LE() / 2 ** 32

/**
 * Options for a file with five one-minute windows of each device, of which they learn from three. The devices' rows
 * alternate, a second apart. The sensor y of the second device is far off in its last minute, and so is that of
 * as many after it as make up `faulty`.
 */
export function fleetFile({ file }, devices, faulty = 1) {
  const lines = Array.from({ length: 300 }, (_, i) =>
    devices.map((device, d) => {
      const values = [0, 1, 2].map((j) => noise(i, d, j) + (d >= 1 && d <= faulty && j === 1 && i >= 240 ? 20 : 0))
      return [new Date(START_MS + 1000 * i).toISOString(), device, ...values].join()
    }),
  )
  const input = file('fleet.csv', ['time,device,x,y,z', ...lines.flat()].join('\n'))
  return { input, inProcess: true, time: 'time', by: 'device', window: '1m', learn: 180 }
}
