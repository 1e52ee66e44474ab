import tls, { type SecureContext } from 'node:tls'
import { messageOf, UsageError } from './errors'

/** PEM text. Without `ca`, the usual roots are trusted. */
export interface TlsOptions {
  readonly ca?: string
  readonly cert?: string
  readonly key?: string
  readonly passphrase?: string
}

/** Node's roots, and from Node 22.15 on the system's too. Before that, only Node's own default can reach further. */
function usualRoots(): string[] | undefined {
  const { getCACertificates } = tls as { getCACertificates?: (type: 'default' | 'system') => string[] }
  return getCACertificates && [...getCACertificates('default'), ...getCACertificates('system')]
}

/** @param caAdds Whether `ca` is trusted beside the usual roots, and not in their place. */
export function secureContextOf({ ca, cert, key, passphrase }: TlsOptions, caAdds = false): SecureContext {
  const roots = ca === undefined ? usualRoots() : [ca, ...(caAdds ? (usualRoots() ?? tls.rootCertificates) : [])]
  try {
    return tls.createSecureContext({ ca: roots, cert, key, passphrase })
  } catch (error) {
    throw new UsageError(
      `Cannot use --tls-cert and --tls-key (${messageOf(error)}). ` +
        'Both must be PEM and belong together, and an encrypted key needs its passphrase.',
    )
  }
}
