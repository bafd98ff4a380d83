// What the admin port answers, as far as the console reads it. Only the type checker loads this.

/**
 * @typedef {object} Session
 * @property {string | null} subject
 * @property {string | null} tenant
 * @property {string[] | null} roles
 * @property {boolean} cross_tenant
 * @property {string[]} permissions
 * @property {string} revision
 * @property {string} mode
 */

/**
 * @typedef {object} Figures
 * @property {number} requests
 * @property {number} denied
 * @property {number | null} mean_check_us
 * @property {Record<string, number>} responses
 * @property {number | null} mean_response_us
 *
 * @typedef {Figures & { day: string }} Day
 * @typedef {"reason" | "route" | "tenant" | "api_key_id" | "method" | "error" | "client_address"} RowName
 * @typedef {Figures & { [name in RowName]?: string | null } & { status?: number | null, others?: true }} UsageRow
 *
 * @typedef {object} Usage
 * @property {number} days
 * @property {Figures} summary
 * @property {Day[]} daily
 * @property {UsageRow[]} [top_denials]
 * @property {UsageRow[]} [routes]
 * @property {UsageRow[]} [api_keys]
 * @property {UsageRow[]} [tenants]
 * @property {UsageRow[]} [calls]
 */

/**
 * @typedef {{ revision: string | null, git: { checked_at: string | null, error: string | null, refused: object | null } | null }} Source
 *
 * @typedef {{ source: string, revision: string | null, sidecars: number, hosts: string[] }} FleetGroup
 *
 * @typedef {object} Status
 * @property {{ sidecars: number, revisions: FleetGroup[], error: string | null } | null} fleet
 * @property {string} version
 * @property {Source} bundle
 * @property {{ part: string, why: string }[]} refused
 * @property {{ name: string, keys: number, error: string | null }[]} issuers
 * @property {{ keys: number, error: string | null }} store
 * @property {{ bundle: Source } | null} shadow
 */

/**
 * A line of the decision log. Redaction can leave out any field.
 * @typedef {Partial<{
 *   time: string, outcome: string, enforced: boolean, status: number, reason: string, detail: string,
 *   field: string, request_id: string, trace_id: string, method: string, host: string, path: string,
 *   client_address: string, route: string, auth_method: string, subject: string, api_key_id: string,
 *   issuer: string, caller_tenant: string, roles: string[], groups: string[], scopes: string[],
 *   acr: string, amr: string[], auth_time: string, azp: string, act: string, operations: string[],
 *   permissions: string[], tenant: string, cross_tenant: boolean, policies: string[], revision: string,
 *   duration_us: number, accesses: { permission: string, id?: string, field?: string }[],
 * }>} Decision
 */

/**
 * @typedef {object} Key
 * @property {string} id
 * @property {string} status
 * @property {string} [name]
 * @property {string[]} [roles]
 * @property {string[]} [permissions]
 * @property {string} [expires_at]
 * @property {{ per_minute?: number, per_hour?: number }} [rate_limit]
 * @property {string | null} created_at
 * @property {string | null} last_used_at
 */

/**
 * @typedef {{ name: string, names_tenant: boolean, permissions: string[] }} Operation
 * @typedef {{
 *   route: string, public: boolean, graphql: boolean, names_tenant: boolean, permissions: string[],
 *   operations: Operation[],
 * }} Route
 * @typedef {{ id: string, effect: string, file: string | null, text: string | null }} Policy
 * @typedef {{ name: string, inherits: string[], cross_tenant: boolean }} Role
 * @typedef {{ revision: string, routes: Route[], policies: Policy[], roles: Role[] }} Bundle
 */

/**
 * @typedef {{ id: string, place: string, effect: string, applies: boolean, because: string[] }} Finding
 * @typedef {{ principal: string, action: string, resource: string, context: string, policies: Finding[] }} Question
 * @typedef {{ permission: string, field: string | null, allowed: boolean | null, cedar: Question | null }} Access
 *
 * @typedef {object} Steps
 * @property {string} request
 * @property {string | null} route
 * @property {{ auth_method: string, subject: string } | null} identity
 * @property {string | null} tenant
 * @property {Access[]} accesses
 * @property {boolean} allowed
 * @property {number} status
 * @property {string} reason
 * @property {string | null} detail
 * @property {Record<string, string>} headers
 * @property {string[]} notes
 */

/**
 * What the shell gives a page.
 * @typedef {object} View
 * @property {Session} session Replaced as the shell refreshes it.
 * @property {string} tenant The tenant that a cross-tenant viewer picked, or "".
 * @property {AbortSignal} signal Aborted when the page is left.
 * @property {HTMLElement} actions The place beside the page's title.
 * @property {Kept} kept
 * @property {(permission: string) => boolean} may
 * @property {(tenant: string) => void} pickTenant
 * @property {(refresh: () => void) => void} onRefresh
 *
 * @typedef {object} Kept What outlives a page, but not a sign-in or a change of tenant.
 * @property {Decision[]} [decisions]
 * @property {Record<string, string>} [trial]
 * @property {string} [days]
 */

export {};

/**
 * @typedef {object} Provider
 * @property {string} id
 * @property {string} issuer
 * @property {string} subject_prefix
 * @property {string[]} audience
 * @property {string[]} allowed_roles
 * @property {string[]} allowed_permissions
 * @property {string} changed_at
 */
