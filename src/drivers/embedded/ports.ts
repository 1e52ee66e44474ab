import { randomInt } from 'node:crypto'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { CannotStartServicesError } from '../../support/errors'

export const LOOPBACK = '127.0.0.1'

const handedOut = new Set<number>()

/**
 * A loopback port that is free now. Unless it is the preferred one, it lies below the range from which the system
 * numbers outgoing connections, so none of those takes it while a server starts or restarts.
 */
export async function freePort(preferred?: number): Promise<number> {
  if (preferred !== undefined && (await canListen(preferred))) return preferred
  for (let attempt = 0; attempt < 200; attempt++) {
    const port = randomInt(12_000, 32_000)
    if (handedOut.has(port)) continue
    handedOut.add(port)
    if (await canListen(port)) return port
  }
  throw new CannotStartServicesError(`No port on ${LOOPBACK} can be opened. Allow this user to listen on loopback.`)
}

const happens = (event: Promise<unknown>): Promise<boolean> => event.then(Boolean, () => false)

function canListen(port: number): Promise<boolean> {
  const server = createServer().listen(port, LOOPBACK)
  return happens(once(server, 'listening').then(() => once(server.close(), 'close')))
}

export function isListening(port: number): Promise<boolean> {
  const socket = connect(port, LOOPBACK)
  return happens(once(socket, 'connect')).finally(() => socket.destroy())
}
