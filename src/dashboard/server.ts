import { once } from 'node:events'
import { type IncomingMessage, type Server, createServer } from 'node:http'
import { type AddressInfo, isIP, isIPv6 } from 'node:net'
import { UsageError, messageOf } from '../support/errors'
import type { Logger } from '../support/logger'

const DEFAULT_PORT = 9464

/** Without a type, the body is a sentence. A page has a content security policy of its own. */
export type Reply = readonly [status: number, body: string, type?: string, policy?: string]

/** Answers GET and HEAD alone. Without a port it takes the default one, or else any that is free. */
export async function serve(
  { http: port, httpHost: host = '127.0.0.1' }: { http?: number; httpHost?: string },
  route: (url: URL) => Reply | Promise<Reply>,
  logger: Logger,
): Promise<{ url: string; close: () => Promise<unknown> }> {
  const server = createServer()
  await listen(server, port, host)
  const bound = server.address() as AddressInfo
  const loopback = /^(127\.|::1$|::ffff:127\.)/.test(bound.address)

  async function answer({ method, headers, url = '/' }: IncomingMessage): Promise<Reply> {
    if (loopback && !namesThisMachine(headers.host ?? '', host))
      return [403, 'This server answers to localhost only. To serve other names, start it with --http-host.']
    if (method !== 'GET' && method !== 'HEAD') return [405, 'The dashboard is read-only.']
    if (!URL.canParse(url, 'http://localhost')) return [400, 'That is not an address.']
    try {
      return await route(new URL(url, 'http://localhost'))
    } catch (error) {
      logger.debug(`The dashboard could not answer a request: ${messageOf(error)}`)
      return [error instanceof UsageError ? 400 : 500, messageOf(error)]
    }
  }

  server.on('error', (error) => logger.warn(`The dashboard's server has a fault: ${error.message}`))
  server.on('request', (request, response) => {
    void answer(request).then(([status, text, type, policy = "default-src 'none'"]) => {
      const body = type ? text : `${text}\n`
      response.writeHead(status, {
        allow: 'GET, HEAD',
        'cache-control': 'no-store',
        'content-length': Buffer.byteLength(body),
        'content-security-policy': `${policy}; frame-ancestors 'none'`,
        'content-type': type ?? 'text/plain; charset=utf-8',
        'x-content-type-options': 'nosniff',
      })
      response.end(body)
    })
  })
  const shown = { '0.0.0.0': '127.0.0.1', '::': '::1' }[bound.address] ?? bound.address
  const close = (): Promise<unknown> => new Promise((closed) => server.close(closed).closeAllConnections())
  return { url: `http://${isIPv6(shown) ? `[${shown}]` : shown}:${bound.port}/`, close }
}

async function listen(server: Server, port: number | undefined, host: string): Promise<void> {
  try {
    await once(server.listen(port ?? DEFAULT_PORT, host), 'listening')
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    if (code !== 'EADDRINUSE' && code !== 'EACCES')
      throw new UsageError(`--http-host: cannot serve on ${host} (${code}). Give an address of this machine.`)
    if (port === undefined) return listen(server, 0, host)
    const why = code === 'EACCES' ? 'is not open to this user' : 'is in use'
    throw new UsageError(`--http: port ${port} on ${host} ${why}. Choose another, or --http 0 for any free port.`)
  }
}

/** A foreign page can point a name of its own at 127.0.0.1 (DNS rebinding), but the Host header then shows that name. */
function namesThisMachine(header: string, host: string): boolean {
  const name = header.replace(/:\d+$/, '').replace(/^\[(.*)\]$/, '$1')
  return isIP(name) !== 0 || ['localhost', host.toLowerCase()].includes(name.toLowerCase())
}
