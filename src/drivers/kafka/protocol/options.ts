import type { TlsOptions } from '../../../support/tls'

export type SaslOptions =
  | {
      readonly mechanism: 'plain' | 'scram-sha-256' | 'scram-sha-512'
      readonly username: string
      readonly password: string
    }
  | {
      readonly mechanism: 'oauthbearer'
      readonly token: () => Promise<string>
      readonly extensions?: Readonly<Record<string, string>>
    }

export interface KafkaOptions {
  /** Each is HOST:PORT. */
  readonly brokers: readonly string[]
  readonly clientId?: string
  /** For new topics. The default is three, or the number of brokers, up or down, if that is less. */
  readonly replication?: number
  /** How long a silent member keeps its tasks, unless the brokers demand more. */
  readonly sessionTimeoutMs?: number
  readonly tls?: TlsOptions
  readonly sasl?: SaslOptions
  /** Waits for a broker that is not there yet as for any passing fault, where a wrong address would fail in 3 s. */
  readonly awaitsStart?: boolean
  /** Once it aborts, every call fails with its reason. */
  readonly signal?: AbortSignal
}
