// The page is one self-contained file, whether it is served or saved as a report.
import { randomBytes } from 'node:crypto'
import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import type { Reply } from './server'

/** The launcher bundles ./browser into dist. */
const readBuilt = (name: string): Promise<string> => readFile(join(__dirname, '..', '..', 'dist', name), 'utf8')

/** Without a report, the page asks its server. */
export async function renderPage(report: object | null): Promise<Reply> {
  const nonce = randomBytes(16).toString('base64')
  const own = `script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'; img-src data:`
  const asks = report ? '' : "; connect-src 'self'"
  const policy = `default-src 'none'; ${own}; base-uri 'none'; form-action 'none'${asks}`
  // No column name can end the script element.
  const saved = JSON.stringify(report).replaceAll('<', '\\u003c')
  const body = `<!doctype html>
<html lang="en">
<meta charset="utf-8" />
<meta name="viewport" content="width=device-width, initial-scale=1" />
<meta http-equiv="Content-Security-Policy" content="${policy}" />
<title>tsqr</title>
<link rel="icon" href="data:," />
<style nonce="${nonce}">${await readBuilt('page.css')}</style>
<script type="application/json" id="report">${saved}</script>
<script type="module" nonce="${nonce}">${await readBuilt('page.js')}</script>
<body><noscript>This page needs JavaScript.</noscript><div id="page"></div></body>
</html>`
  return [200, body, 'text/html; charset=utf-8', policy]
}
