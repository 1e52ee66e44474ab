import { randomBytes } from 'node:crypto'
import { rm, symlink } from 'node:fs/promises'
import { connect, type Socket } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { parseOrNull } from '../../input/formats/json/parse'
import type { PasswordLogin } from '../kafka/protocol/sasl'

/**
 * Commands reach the supervisor of a home through this Unix socket in it. Each sends one request and gets one reply,
 * both a line of JSON. After `use`, the open connection is the claim on the services, so no death can leave one behind.
 */
export const SOCKET_NAME = 'supervisor.sock'
const LONGEST_SOCKET_PATH = 100
const LONGEST_MESSAGE = 1 << 16

export type Request = 'use' | 'up' | 'down'

export interface ServiceAddresses {
  brokers: string[]
  sasl: PasswordLogin
  redis: string
}

export type StartReply = ServiceAddresses | { error: string }

export type StopOutcome =
  | { status: 'stopped' | 'not-running' }
  /** Commands still use the services, which now stop with the last of them. */
  | { status: 'in-use'; users: number }

/** A connection to the supervisor of `home`, or undefined if none is listening. */
export async function dial(home: string): Promise<Socket | undefined> {
  const path = join(home, SOCKET_NAME)
  if (Buffer.byteLength(path) <= LONGEST_SOCKET_PATH) return open(path)

  // The system cuts a long socket path short, so a deep home is reached through a link.
  const link = join(tmpdir(), `tsqr-${randomBytes(6).toString('hex')}`)
  await symlink(path, link)
  return open(link).finally(() => rm(link, { force: true }))
}

function open(path: string): Promise<Socket | undefined> {
  return new Promise((done) => {
    const socket = connect(path, () => done(socket)).on('error', () => done(undefined))
  })
}

export function send(socket: Socket, message: Request | StartReply | StopOutcome): void {
  socket.write(`${JSON.stringify(message)}\n`)
}

/** The peer's one message, or undefined if it hangs up first or sends something else. */
export function receive(socket: Socket): Promise<unknown> {
  // A supervisor that was dying as we dialled may have hung up already.
  if (socket.destroyed) return Promise.resolve(undefined)
  return new Promise((done) => {
    let text = ''
    socket.once('close', () => done(undefined))
    socket.setEncoding('utf8').on('data', (chunk: string) => {
      text += chunk
      if (text.endsWith('\n') || text.length >= LONGEST_MESSAGE) done(parseOrNull(text) ?? undefined)
    })
  })
}
