import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { startKafka } from '../../src/drivers/embedded/kafka'
import { freePort } from '../../src/drivers/embedded/ports'
import { makeCertificates } from './secure-certificates'

/** May do anything, by PLAIN or either SCRAM. */
export const ADMIN = { username: 'admin', password: 'admin-secret-91c2' }
/** May log in by PLAIN, and has no ACL. */
export const GUEST = { username: 'guest', password: 'guest-secret-5e0b' }

export type SecureKafka = Awaited<ReturnType<typeof startSecureKafka>>

/** One broker that enforces ACLs, with a listener for each kind of security. */
export async function startSecureKafka({ sessionLifetimeMs = 0 } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'tsqr-secure-'))
  const remove = () => rmSync(dir, { recursive: true, force: true })
  const certificates = makeCertificates(dir)
  const keystore = join(dir, 'keystore.pem')
  writeFileSync(keystore, certificates.server.key.text + certificates.server.cert.text)
  const listeners = { SSL: await freePort(), SASL_SSL: await freePort(), SASL_PLAINTEXT: await freePort() }
  const [port, controllerPort] = [await freePort(), await freePort()]
  const served = Object.entries({ PLAINTEXT: port, ...listeners })
  const addresses = served.map(([name, number]) => `${name}://127.0.0.1:${number}`).join()
  const login = (module: string, options = '') => `org.apache.kafka.common.security.${module} required ${options};`
  const users = [ADMIN, GUEST].map(({ username, password }) => `user_${username}="${password}"`).join(' ')
  const broker = await startKafka({
    dir: join(dir, 'kafka'),
    port,
    controllerPort,
    formatArgs: [256, 512].map((bits) => `--add-scram=SCRAM-SHA-${bits}=[name=admin,password=${ADMIN.password}]`),
    properties: {
      listeners: `${addresses},CONTROLLER://127.0.0.1:${controllerPort}`,
      'advertised.listeners': addresses,
      'listener.security.protocol.map': ['CONTROLLER:PLAINTEXT', ...served.map(([name]) => `${name}:${name}`)].join(),
      'ssl.keystore.type': 'PEM',
      'ssl.keystore.location': keystore,
      'ssl.truststore.type': 'PEM',
      'ssl.truststore.location': certificates.ca.path,
      'listener.name.ssl.ssl.client.auth': 'required',
      'listener.name.sasl_ssl.sasl.enabled.mechanisms': 'SCRAM-SHA-256,SCRAM-SHA-512',
      'listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config': login('scram.ScramLoginModule'),
      'listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config': login('scram.ScramLoginModule'),
      'listener.name.sasl_plaintext.sasl.enabled.mechanisms': 'PLAIN,OAUTHBEARER',
      'listener.name.sasl_plaintext.plain.sasl.jaas.config': login('plain.PlainLoginModule', users),
      'listener.name.sasl_plaintext.oauthbearer.sasl.jaas.config': login(
        'oauthbearer.OAuthBearerLoginModule',
        'unsecuredLoginStringClaim_sub="admin"',
      ),
      'connections.max.reauth.ms': sessionLifetimeMs,
      'group.min.session.timeout.ms': 10_000,
      'authorizer.class.name': 'org.apache.kafka.metadata.authorizer.StandardAuthorizer',
      'super.users': 'User:ANONYMOUS;User:admin;User:CN=client',
    },
  }).catch((error) => {
    remove()
    throw error
  })
  return {
    certificates,
    /** No security, and every right. */
    plaintext: broker.address,
    /** Needs `certificates.client`. */
    mutualTls: `127.0.0.1:${listeners.SSL}`,
    /** TLS, then SCRAM-SHA-256 or SCRAM-SHA-512. */
    scramTls: `127.0.0.1:${listeners.SASL_SSL}`,
    /** No TLS. PLAIN, or OAUTHBEARER with `unsecuredToken`. */
    sasl: `127.0.0.1:${listeners.SASL_PLAINTEXT}`,
    async stop() {
      await broker.stop('SIGKILL')
      remove()
    },
  }
}

/** An unsigned JWT for the admin, as Kafka's test validator takes them. */
export function unsecuredToken(secondsLeft = 3600): string {
  const now = Math.floor(Date.now() / 1000)
  const parts = [{ alg: 'none' }, { sub: ADMIN.username, iat: now - 7200, exp: now + secondsLeft }]
  return `${parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')}.`
}
