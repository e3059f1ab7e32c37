name: ac
