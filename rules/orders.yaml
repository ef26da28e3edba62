# The order page is four requests deep: the order; its lines and its customer; a product; its stock.
rules:
  - name: newest-order
    description: The page opens the newest order as soon as it has the list.
    trigger: { route: /api/recent-orders }
    targets:
      - route: /api/orders/:id
        params:
          id: { strategy: fromBody, path: '$.data[0].id' }
        follow: 2

  - name: order-parts
    description: The lines need only the URL, so they start beside the order's own handler.
    trigger: { route: /api/orders/:id }
    targets:
      - route: /api/orders/:id/lines
        params:
          id: { strategy: fromParam, key: id }
        early: true
        follow: 1
      - route: /api/customers/:id
        params:
          id: { strategy: fromBody, path: $.data.userId }

  - name: ordered-product
    description: The page asks for these in turn, but the lines already name both.
    trigger: { route: /api/orders/:id/lines }
    targets:
      - route: /api/products/:id
        params:
          id: { strategy: fromBody, path: '$.data[0].productId' }
      - route: /api/products/:id/stock
        params:
          id: { strategy: fromBody, path: '$.data[0].productId' }
