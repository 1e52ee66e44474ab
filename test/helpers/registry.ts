import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises'
import { createServer, request, type RequestListener } from 'node:http'
import { createServer as createTlsServer, type ServerOptions } from 'node:https'
import type { AddressInfo } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { cacheDirectory } from '../../src/drivers/embedded/directories'
import { freePort, LOOPBACK } from '../../src/drivers/embedded/ports'
import { findJava, runProgram } from '../../src/drivers/embedded/programs'
import { startServer } from '../../src/drivers/embedded/server-process'
import { eventually } from './services-wait'

const VERSION = '2.3.1.Final'
const NAME = `apicurio-registry-app-${VERSION}`

export type TestRegistry = Awaited<ReturnType<typeof startRegistry>>

/** A real Apicurio registry on loopback. Its schemas are in memory: for an outage that ends, use `startProxy`. */
export async function startRegistry() {
  const jar = join(await fetchApicurio(), `${NAME}-runner.jar`)
  const dir = await mkdtemp(join(tmpdir(), 'tsqr-registry-'))
  const port = await freePort()
  const settings = [`http.host=${LOOPBACK}`, `http.port=${port}`, `http.body.uploads-directory=${dir}`]
  const server = await startServer({
    name: 'The schema registry',
    command: await findJava(process.env),
    args: [
      '-Xmx256m',
      '-XX:TieredStopAtLevel=1',
      `-Djava.io.tmpdir=${dir}`,
      ...settings.map((s) => `-Dquarkus.${s}`),
      '-jar',
      jar,
    ],
    port,
    logFile: join(dir, 'registry.log'),
  })
  const url = `http://${LOOPBACK}:${port}/apis/ccompat/v6`
  await eventually(async () => expect((await fetch(`${url}/subjects`)).status).toBe(200))
  return {
    url,
    /** Registers a schema as a producer would, without our client, and returns its id. */
    async add(subject: string, schema: unknown, rest: { references?: object[]; schemaType?: string } = {}) {
      const response = await fetch(`${url}/subjects/${encodeURIComponent(subject)}/versions`, {
        method: 'POST',
        headers: { 'content-type': 'application/vnd.schemaregistry.v1+json' },
        body: JSON.stringify({ schema: JSON.stringify(schema), ...rest }),
      })
      if (!response.ok) throw new Error(`The registry refused ${subject}: ${await response.text()}`)
      return ((await response.json()) as { id: number }).id
    },
    async stop() {
      await server.stop('SIGKILL')
      await rm(dir, { recursive: true, force: true })
    },
  }
}

async function fetchApicurio(): Promise<string> {
  const folder = join(cacheDirectory(process.env), NAME)
  if (existsSync(folder)) return folder
  const scratch = `${folder}.${process.pid}`
  const run = async (command: string, ...args: string[]) => {
    const { ok, output } = await runProgram(command, args, { cwd: scratch, timeout: 600_000 })
    if (!ok) throw new Error(`${command} could not fetch the schema registry: ${output}`)
  }
  await mkdir(join(scratch, 'files'), { recursive: true })
  try {
    const artifact = `-Dartifact=io.apicurio:apicurio-registry-app:${VERSION}:tar.gz:all`
    await run(
      'mvn',
      '-B',
      '-q',
      'org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy',
      artifact,
      '-DoutputDirectory=.',
    )
    await run('tar', '-xzf', `${NAME}-all.tar.gz`, '-C', 'files')
    if (!existsSync(folder)) await rename(join(scratch, 'files'), folder)
    return folder
  } finally {
    await rm(scratch, { recursive: true, force: true })
  }
}

/** An HTTP server on loopback, or with `tls` an HTTPS one. */
export async function serve(listener: RequestListener, tls?: ServerOptions) {
  const server = (tls ? createTlsServer(tls, listener) : createServer(listener)).listen(0, LOOPBACK)
  await once(server, 'listening')
  return {
    url: `${tls ? 'https' : 'http'}://${LOOPBACK}:${(server.address() as AddressInfo).port}`,
    async stop() {
      server.close().closeAllConnections()
      await once(server, 'close')
    },
  }
}

/** Stands before a registry. `login` is the `user:password` that it demands. Set `outage` to stage one. */
export async function startProxy(
  registryUrl: string,
  options: { login?: string; tls?: { cert: string; key: string } } = {},
) {
  const { port, pathname } = new URL(registryUrl)
  const authorization = options.login && `Basic ${Buffer.from(options.login).toString('base64')}`
  const state: { outage: number | 'reset' | 'hang' | null } = { outage: null }
  const server = await serve((incoming, outgoing) => {
    const { method, url: path, headers } = incoming
    if (state.outage === 'hang') return
    if (state.outage === 'reset') return void incoming.socket.destroy()
    if (state.outage !== null) return void outgoing.writeHead(state.outage).end('<html>Not here</html>')
    if (authorization && headers.authorization !== authorization) return void outgoing.writeHead(401).end()
    const forwarded = request({ host: LOOPBACK, port, method, path, headers, agent: false }, (answer) => {
      answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers))
    })
    incoming.pipe(forwarded).on('error', () => outgoing.writeHead(502).end())
  }, options.tls)
  return Object.assign(state, { url: server.url + pathname, stop: server.stop })
}

/** The record with one header, whose name and value are each under 64 bytes. */
export function withHeader(record, name: string, value: Buffer) {
  const parts = [Buffer.of(2, 2 * name.length), Buffer.from(name), Buffer.of(2 * value.length), value]
  return { ...record, headers: Buffer.concat(parts) }
}
